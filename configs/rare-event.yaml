# Bounds twelve orders of magnitude apart, when the means and the spreads are all uncertain.
# The example is from the documentation of UncertaintyQuantification.jl.
problem:
  kind: model
  variables:
    X: {distribution: normal, mean: mean_x, sd: sd_x}
    Y: {distribution: normal, mean: mean_y, sd: sd_y}
  quantity: 9 + X + Y < 0
box: {mean_x: [-1, 1], sd_x: [1, 2], mean_y: [-1, 1], sd_y: [1, 2]}
budget: {simulations: 400_000}
seed: 1
truth: {lower: 3.679e-15, upper: 6.664e-3}
