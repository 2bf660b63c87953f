# The upper quartile of Exp(1): the x at which P(X <= x) = 0.75. It is ln 4.
problem:
  kind: model
  variables:
    X: {distribution: exponential, rate: 1}
  quantity: X <= x
goal: root
target: 0.75
box: {x: [0, .inf]}
seed: 1
truth: {x: log(4)}
