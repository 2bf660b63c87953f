# A density known only up to a constant, which also depends on the parameter: exp(a Y - exp(Y)), the
# log of a gamma variable. E(Y - 1)² is (digamma(a) - 1)² + trigamma(a), lowest at the truth below.
problem:
  kind: model
  variables:
    Y: {distribution: density, log_density: a * Y - exp(Y)}
  quantity: (Y - 1)^2
goal: lower
box: {a: [0.5, 10]}
method: importance-sampling
seed: 1
truth: {a: 3.6629, value: 0.33782}
