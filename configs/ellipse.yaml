# Two estimated means, somewhere in their 95% confidence ellipse. The numbers are synthetic.
problem:
  kind: model
  constants:
    estimate: [200, 120]
    precision: [[0.0625, -0.025], [-0.025, 0.05]]  # the inverse of the estimates' covariance
  variables:
    R: {distribution: normal, mean: r, sd: 20}
    S: {distribution: normal, mean: s, sd: 15}
  quantity: S > R
box: {r: [150, 250], s: [80, 160]}
constraints:
  - ([r, s] - estimate) @ precision @ ([r, s] - estimate) <= 5.991
seed: 1
