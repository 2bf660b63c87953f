# The chance of a part out of tolerance, with no family assumed for its error. The numbers are synthetic.
problem:
  kind: model
  variables:
    error: {distribution: normal, mean: -1 to 1, sd: 1, envelope: true}
  quantity: abs(error) > 2
seed: 1
