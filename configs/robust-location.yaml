# Huber's location estimate: where the clipped residuals average 0. One draw in ten is an outlier near
# 50, which drags the mean to 7.7. The outliers all clip to k, so the root solves
# 0.9 E clip(3 + Z - m, -k, k) + 0.1 k = 0, which gives m = 3.1825.
problem:
  kind: model
  constants: {k: 1.345}
  variables:
    outlier: {distribution: bernoulli, p: 0.1}
    X: {distribution: normal, mean: 3 + 47 * outlier, sd: 1}
  quantity: clip(X - m, -k, k)
goal: root
box: {m: [-100, 100]}
seed: 1
truth: {m: 3.1825}
