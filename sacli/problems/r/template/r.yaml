# A power curve: the lowest power of a t-test, when the standard deviation lies from 0.9 to 1.2.
# This kind of config runs your code, and needs Rscript. Run it with: sacli run r.yaml
problem:
  kind: r
  function: trial.R:rejects  # file:function, with the file beside this config
  args: {effect: 0.5, alpha: 0.05}  # passed to the function by name
  # on_failure: 0  # a trial whose analysis fails counts as 0; or skip; the default is stop
  # timeout: 10  # seconds for one draw

goal: lower  # or upper, bounds, root

box:  # the elements of theta, with those of the sweep
  sd: [0.9, 1.2]

sweep:
  n: [40, 80, 120]

# For the smallest n with 80% power, remove the sweep, add n: {low: 10, high: 300, integer: true} to the box,
# raise the budget to 80_000 or more, and write:
# goal: root
# target: 0.8
# solve_for: n
# bound: lower

# Everything below is optional.
budget: {simulations: 4000}
seed: 1
