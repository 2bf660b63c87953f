# Simulation 1 of Syring and Martin (2021): the rows of Table 1, on synthetic data sets.
#
# The paper omits its start and safeguards, and its step of 30/√t, as written, throws the first iterate
# to where the contour is flat. Here K-W starts at the constrained MLE, uses common random numbers, and
# moves at most 0.1 an iteration. docs/paper.md has the details.
problem:
  kind: logistic
  design: {levels: [0, 1/3, 2/3, 1], predictors: 3}
  coefficients: [-2, -1, 2]
  assertions: [x2 > 0]
  ties: exclude  # the paper's strict >
  shortcut: false  # search every data set, as the paper does, even where the answer is plainly 1
step: {scale: 30, power: 0.5}
budget: {simulations: 120_000, evaluation: 4000}
replications: 200
seed: 1
compare:
  - label: Constrained MLE
    method: evaluate
  - label: Grid search
    method: {kind: grid, points: 15}
    box: {x1: [-3, 3], x2: [0, 3], x3: [-3, 3]}
    budget: {simulations: 121_500, batch: 36}
  - label: K-W 16, averaged
    method: &averaged {kind: kiefer-wolfowitz, radius: {scale: 1, power: 0.5}, max_move: 0.1, average: all}
    budget: {batch: 16}
  - label: K-W 16, last
    method: &last {<<: *averaged, average: none}
    budget: {batch: 16}
  - label: K-W 40, averaged
    method: *averaged
    budget: {batch: 40}
  - label: K-W 40, last
    method: *last
    budget: {batch: 40}
