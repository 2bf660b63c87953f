# How much to order? Buy at 5, sell at 9, salvage at 1. The problem is from the SimOpt library.
problem:
  kind: model
  variables:
    demand: {distribution: burr, c: 2, k: 20}
  quantity: 9 * min(demand, order) + max(order - demand, 0) - 5 * order
goal: upper
box: {order: [0, 1]}
seed: 1
truth: {order: 0.18779, value: 0.4639}
