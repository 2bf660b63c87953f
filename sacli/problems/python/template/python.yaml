# The best staffing level for a simulator of your own. This kind of config runs your code.
# Run it with: sacli run python.yaml
problem:
  kind: python
  function: simulator.py:cost  # file:function, with the file beside this config
  args: {calls: 40}  # passed to the function by name

goal: lower  # or upper, bounds; or root, with a `target`

box:  # the keys of theta
  staff: {low: 1, high: 100, integer: true}

# Everything below is optional.
budget: {simulations: 20_000}
seed: 1
