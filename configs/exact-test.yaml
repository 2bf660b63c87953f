# How many patients give a one-arm binomial test of 20% against 30% a power of 80%? The power is a
# sawtooth: it first reaches 80% at 144, and stays above from 155.
problem:
  kind: python
  function: exact_test.py:rejects
  args: {null_rate: 0.2, true_rate: 0.3, alpha: 0.025}
goal: root
target: 0.8
box: {n: {low: 10, high: 1000, integer: true}}
budget: {simulations: 1_000_000}
seed: 1
truth: {n: 144}
