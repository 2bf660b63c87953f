# A Python function as a step. Without `budget.calls` it would run on every draw.
problem:
  kind: model
  variables:
    m: {distribution: normal, mean: 1, sd: 0.05}
    c1: {distribution: normal, mean: 1, sd: 0.1}
    c2: {distribution: normal, mean: 0.1, sd: 0.01}
    t1: {distribution: normal, mean: 1, sd: 0.2}
    r: {distribution: normal, mean: 0.48 to 0.52, sd: 0.05}
    f: {distribution: normal, mean: 0.95 to 1.05, sd: 0.17 to 0.23}
  define:
    peak: {function: oscillator.py:displacement}
  quantity: peak > 3 * r
budget: {calls: 50}
truth: {value: [0.008533, 0.06953]}
seed: 1
