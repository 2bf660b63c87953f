# How many patients in each arm give a two-sample t-test 80% power at an effect of half a standard
# deviation? The exact power is 0.7952 at 63 and 0.8015 at 64.
problem:
  kind: python
  function: trial.py:rejects
  args: {effect: 0.5, alpha: 0.05}
goal: root
target: 0.8
box: {n: {low: 2, high: 1000, integer: true}}
budget: {simulations: 10_000_000, evaluation: 4_000_000}  # 0.8015 is hard to tell from 0.8
explain: true  # draws the power curve around the answer
seed: 1
truth: {n: 64}
