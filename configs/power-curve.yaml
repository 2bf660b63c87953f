# The power of a t-test written in R, against the size of each arm, at two standard deviations.
# At sd = 1.2 the exact powers are 0.4525, 0.7451 and 0.8952.
problem:
  kind: r
  function: trial.R:rejects
  args: {effect: 0.5, alpha: 0.05}
sweep:
  n: [40, 80, 120]
  sd: [0.9, 1.2]
budget: {evaluation: 2000}
seed: 1
