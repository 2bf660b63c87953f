# How likely is a member to fail, when its mean strength and mean load are known only to within 10 kN?
# In closed form, the bounds are 0.003790 and 0.03947.
problem:
  kind: model
  variables:
    strength: {distribution: lognormal, mean: 190 to 210, cov: 0.15}
    load: {distribution: lognormal, mean: 90 to 110, cov: 0.3}
  quantity: load > strength
seed: 1
