# Exact tests for logistic regression, valid however few the rows.
# Run it with: sacli run logistic.yaml
problem:
  kind: logistic
  data: synthetic-trial.csv  # made-up data; CSV as spreadsheets save it, or .xlsx
  formula: responded ~ dose + age  # R style: C(x), a:b, log(x), - 1
  assertions: [dose = 0, dose > 0, age = 0]  # leave out to test each slope = 0
  statistic: joint  # profile has more power when there are many other coefficients

goal: upper  # or fit, for each coefficient's interval
seed: 1
