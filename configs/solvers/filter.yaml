# How often does a filter pass too little of a 4 kHz signal? It needs ngspice.
# In closed form, gain = 1 / hypot(1 - w^2 L C, w R C) with w = 2 pi frequency.
problem:
  kind: model
  constants: {frequency: 4000}
  variables:
    R: {distribution: normal, mean: 140, cov: 0.02 to 0.04}
    L: {distribution: lognormal, mean: 0.0095 to 0.0105, cov: 0.05}
    C: {distribution: lognormal, mean: 1e-7, cov: 0.05}
  define:
    gain:
      command: [ngspice, -b, "{input}"]
      template: filter.cir
      read: 'gain\s*=\s*(\S+)'
      timeout: 60
  quantity: gain < 1.65
budget: {calls: 60}
seed: 1
