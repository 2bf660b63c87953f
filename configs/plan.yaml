# How much of 25 products to make, when demands Y are Poisson and the profit is
# (x - Y)'A(x - Y) + b'(x - Y). The problem is from Bartolucci's slides; the numbers are synthetic.
# Here A = -(I + 0.02 J), with J all ones, and the best plan is lambda - inverse(A) b / 2.
problem:
  kind: model
  constants:
    lambda: [20, 24, 28, 32, 36, 40, 44, 48, 52, 56, 60, 64, 68,
             72, 76, 80, 84, 88, 92, 96, 100, 104, 108, 112, 116]
    b: [2, 3, 4, 5, 6, 2, 3, 4, 5, 6, 2, 3, 4, 5, 6, 2, 3, 4, 5, 6, 2, 3, 4, 5, 6]
  variables:
    Y: {distribution: poisson, rate: lambda}
  quantity: -sum((x - Y)^2) - 0.02 * sum(x - Y)^2 + b @ (x - Y)
goal: upper
box: {x: {low: 0, high: 200, size: 25}}
method: sample-average
budget: {simulations: 20_000}
seed: 1
truth:
  value: -1654.83
  x: [20.333, 24.833, 29.333, 33.833, 38.333, 40.333, 44.833, 49.333, 53.833,
      58.333, 60.333, 64.833, 69.333, 73.833, 78.333, 80.333, 84.833, 89.333,
      93.833, 98.333, 100.333, 104.833, 109.333, 113.833, 118.333]
