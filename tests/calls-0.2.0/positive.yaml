# positive.csv is what release 0.2.0 logged for this config.
problem:
  kind: model
  variables:
    x: {distribution: normal, mean: 9, sd: 1}
  define:
    y: {command: [./solve.sh, "{x}"]}
  quantity: y
goal: upper
budget: {calls: 8, evaluation: 2000}
explain: false
seed: 1
