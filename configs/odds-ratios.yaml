# Odds ratios from 28 patients, each with its interval and its test. The data are synthetic: the odds
# ratio is 1.073 for a unit of dose, and 1 for age.
problem:
  kind: logistic
  data: data/synthetic-doses.csv
  formula: responded ~ dose + age
  statistic: profile  # judges each coefficient alone, as R does
goal: fit
seed: 1
