# How many patients in each arm give a t-test 80% power, whatever the standard deviation is from 0.9 to 1.2?
# This kind of config runs your code, and needs Rscript. Run it with: sacli run r.yaml
problem:
  kind: r
  function: trial.R:rejects  # file:function, with the file beside this config
  args: {effect: 0.5, alpha: 0.05}  # passed to the function by name
  # on_failure: 0  # a trial whose analysis fails counts as 0; or skip; the default is stop
  # timeout: 10  # seconds for one draw

goal: root  # or lower, upper, bounds
target: 0.8
solve_for: n
bound: lower  # the power must reach the target in the worst case of the rest of the box

box:  # the elements of theta
  n: {low: 10, high: 300, integer: true}
  sd: [0.9, 1.2]

# Everything below is optional.
budget: {simulations: 80_000}
seed: 1
