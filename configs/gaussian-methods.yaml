# Every experiment of Syring and Martin (2021), section 4.1. docs/paper.md explains the differences.
problem:
  kind: model
  variables:
    X: {distribution: normal, mean: mu, sd: 2}
  quantity: abs(X) > 2
goal: lower
box: {mu: [-7, 7]}
start: {mu: 6}
method: {kind: robbins-monro, average: all}
step: {scale: 20, power: 0.5}
budget: {simulations: 1000, batch: 1}
replications: 1000
seed: 1
truth: {mu: 0, value: 0.3173105}
compare:
  - label: R-M 20/√t, 1000 × 1  # Figure 2
  - label: R-M 20/√t, 100 × 10  # Figure 3
    budget: {batch: 10}
  - label: R-M 1/√t  # Figure 1
    step: {scale: 1}
  - label: R-M 5/√t  # Figure 1
    step: {scale: 5}
  - label: Grid, 100 × 10
    method: {kind: grid, points: 100}
    budget: {batch: 10}
  # The paper gives no step for Newton; 1/√t is Newton's own scale with the paper's decay.
  - label: Newton, raw  # Figures 4 and 5
    method: {kind: newton, hessian: raw, average: all}
    step: {scale: 1}
    budget: {simulations: 50_000, batch: 50}
  - label: Newton, stabilised
    method: {kind: newton, average: all}
    step: {scale: 1}
    budget: {simulations: 50_000, batch: 50}
  - label: BFGS  # section 3.5; the paper does not run it
    method: {kind: bfgs, average: all}
    step: {scale: 1}
    budget: {simulations: 50_000, batch: 50}
  - label: ADADELTA  # Figure 6
    method: {kind: adadelta, average: all}
    step: {scale: 1, power: 0}  # it sets its own step
    budget: {simulations: 10_000}
  - label: auto
    method: auto
    replications: 200
