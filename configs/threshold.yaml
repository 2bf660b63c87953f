# The boundary that keeps that trial's type I error within 2.5%, whatever the response rate. The design is synthetic.
problem:
  kind: python
  function: interim.py:rejects
  args: {per_stage: 25}
box:
  p: [0.05, 0.6]
  c: [1.9, 3]
goal: root
solve_for: c
bound: upper
target: 0.025
certify:
  p: {family: binomial, n: 100}
seed: 1
