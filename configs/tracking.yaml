# Following a root that drifts. A constant step never stops adapting.
# At the last iteration the root is 2000 / 200 = 10. A step a lags a drift v by v (1 - a) / a = 0.045.
problem:
  kind: model
  variables:
    X: {distribution: normal, mean: iteration / 200, sd: 1}
  quantity: level - X
goal: root
box: {level: [-20, 20]}
method: {kind: robbins-monro, average: none}
step: {scale: 0.1, power: 0}
budget: {simulations: 2080, batch: 1}  # 80 of these find whether the value rises or falls
replications: 100
seed: 1
truth: {level: 10}
