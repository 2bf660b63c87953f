# How often does a cantilever bend more than 12 mm? It needs CalculiX (ccx).
# In closed form, with shear: tip = 4e9 load / (modulus width height^3) + 2400 load / (modulus width height).
problem:
  kind: model
  variables:
    load: {distribution: gumbel, mean: 450 to 550, cov: 0.15}
    modulus: {distribution: lognormal, mean: 210000, cov: 0.03 to 0.05}
    width: {distribution: normal, mean: 30, sd: 0.5}
    height: {distribution: normal, mean: 40, sd: 0.8}
  define:
    tip:
      command: [ccx, -i, beam]
      template: beam.inp
      output: beam.dat
      read: '^\s*21\s+\S+\s+(\S+)'  # the tip's node, and its second displacement
      timeout: 60
  quantity: tip > 12
budget: {calls: 60}
seed: 1
