# Syring and Martin (2021), section 4.1: the lowest P(|X| > 2) over the mean of X ~ N(mu, 2²).
problem:
  kind: model
  variables:
    X: {distribution: normal, mean: mu, sd: 2}
  quantity: abs(X) > 2
goal: lower
box: {mu: [-7, 7]}  # the paper states no box; without one, some paths escape to the plateau
start: {mu: 6}
method: {kind: robbins-monro, average: all}
step: {scale: 20, power: 0.5}
budget: {simulations: 1000, batch: 1}
replications: 1000
seed: 1
truth: {mu: 0, value: 0.3173105}
