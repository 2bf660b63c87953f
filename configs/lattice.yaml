# An autologistic fit. The data are synthetic: one 20 × 20 draw from the model at the truth below.
problem:
  kind: autologistic
  data: data/synthetic-lattice.csv
  formula: diseased ~ moisture
  row: row
  column: col
seed: 1
truth: {Intercept: -1.5, moisture: 0.8, gamma: 0.6}
