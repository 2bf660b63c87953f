# How low does the coverage of Wilson's 95% interval fall, with 40 trials? Every outcome is summed, so the answer is exact.
problem:
  kind: model
  variables:
    x: {distribution: binomial, n: 40, p: p}
  quantity: abs(x / 40 - p) <= 1.959964 * sqrt(p * (1 - p) / 40)
box:
  p: [0.05, 0.95]
goal: lower
