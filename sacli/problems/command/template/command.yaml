# The lowest and highest chance that a queue overflows, from a program in any language.
# This kind of config runs your code. Run it with: sacli run command.yaml
problem:
  kind: command
  command: [python3, program.py]  # or [julia, sim.jl], [./simulate], ...; it runs in this config's folder
  args: {capacity: 12}  # sent with every request
  # on_failure: skip  # or a number to count in the place of a null; the default is stop
  # timeout: 10  # seconds for one draw

goal: bounds  # or lower, upper; or root, with a `target`

box:  # the keys of theta
  rate: [6, 9]

# Everything below is optional.
budget: {simulations: 20_000}
seed: 1
