# Exact tests on 28 patients. The data are synthetic: the log odds are -2.5 + 0.07 dose, and age has
# no effect.
problem:
  kind: logistic
  data: data/synthetic-doses.csv
  formula: responded ~ dose + age
  assertions: [dose = 0, dose > 0, age = 0]
seed: 1
