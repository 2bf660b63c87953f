# Exact tests for logistic regression, valid however few the rows.
# Run it with: sacli run logistic.yaml
problem:
  kind: logistic
  data: synthetic-trial.csv  # made-up data; CSV as spreadsheets save it, or .xlsx
  formula: responded ~ dose + age  # R style: C(x), a:b, log(x), - 1
  assertions: [dose = 0, dose > 0, age = 0]  # leave out to test each term = 0
  statistic: profile  # tests each alone, as R does; joint holds for all coefficients at once
  # family: poisson  # for counts, with offset(log(exposure)) in the formula

goal: upper  # or fit, for odds ratios with their intervals
seed: 1
