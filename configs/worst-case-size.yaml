# How many patients in each arm give a t-test written in R 80% power, for every standard deviation from
# 0.9 to 1.2? At 1.2 the exact power is 0.7983 at 91 and 0.8026 at 92.
problem:
  kind: r
  function: trial.R:rejects_many
  args: {effect: 0.5, alpha: 0.05}
goal: root
target: 0.8
solve_for: n
bound: lower
box:
  n: {low: 10, high: 300, integer: true}
  sd: [0.9, 1.2]
budget: {simulations: 2_000_000, evaluation: 1_000_000}
seed: 1
explain: true  # draws the worst case's power curve
truth: {n: 92}
