# A steel tie rod fails if it yields, or if its anchor pulls out. Four of its figures are known only
# to lie in ranges. How likely is failure, and which figure is worth measuring? The numbers are synthetic.
problem:
  kind: model
  variables:
    load: {distribution: gumbel, mean: 55 to 65, cov: 0.16 to 0.18}  # kN, the largest in a year
    strength: {distribution: lognormal, mean: 390 to 410, cov: 0.07}  # MPa
    diameter: {distribution: normal, mean: 22, sd: 0.3}  # mm
    anchor: {distribution: lognormal, mean: 170 to 200, cov: 0.15}  # kN
  define:
    stress: 1000 * load / (pi * diameter^2 / 4)
  quantity: stress > strength or load > anchor
seed: 1
