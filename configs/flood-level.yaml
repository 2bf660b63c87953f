# The hundred-year flood, when the yearly maximum's parameters are uncertain. The numbers are synthetic.
problem:
  kind: model
  variables:
    flow: {distribution: gumbel, location: 950 to 1050, scale: 500 to 600}
  quantity: flow
measure: {quantile: 0.99}
seed: 1
