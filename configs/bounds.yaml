# Both bounds on a failure probability whose two means are only known to lie in ranges.
# The example is from the documentation of UncertaintyQuantification.jl. The lower bound lies on a
# face of the box, so trying the corners alone would give 0.0309.
problem:
  kind: model
  variables:
    X1: {distribution: normal, mean: m1, sd: 1}
    X2: {distribution: normal, mean: m2, sd: 2}
  quantity: X1^2 + X2 > 7
box: {m1: [-1, 2], m2: [-2, 1]}
seed: 1
truth: {lower: 0.005070, upper: 0.350849}
