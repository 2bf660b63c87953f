# The type I error of a group-sequential trial at Pocock's boundary, whatever the response rate. The design is synthetic.
problem:
  kind: python
  function: interim.py:rejects
  args: {per_stage: 25}
box:
  p: [0.05, 0.6]
  c: 2.178
goal: upper
certify:
  p: {family: binomial, n: 100}  # two arms, two stages, 25 patients in each
seed: 1
