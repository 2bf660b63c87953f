# A rate ratio from small counts. The data are synthetic: 3 infections in 1000 patient-days under the
# current protocol, and 0.4 times that under the revised one.
problem:
  kind: regression
  family: poisson
  data: data/synthetic-infections.csv
  formula: infections ~ protocol + offset(log(patient_days))
  statistic: profile
goal: fit
seed: 1
