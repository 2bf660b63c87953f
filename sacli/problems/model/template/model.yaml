# How low and how high can the chance of failure be, when the load's mean and spread are uncertain?
# Run it with: sacli run model.yaml
problem:
  kind: model
  variables:  # `sacli list` names the distributions
    load: {distribution: gumbel, location: typical, scale: spread}
    strength: {distribution: normal, mean: 100, sd: 8}
  quantity: load > strength  # any expression; true counts 1

goal: bounds  # or lower, upper, root

box:  # the parameters, and all that is known of them
  typical: [50, 65]
  spread: [4, 8]

# Everything below is optional.
budget: {simulations: 100_000}  # for each bound; or ask for a half-width, as {tolerance: 0.001}
seed: 1
