problem: {kind: python, function: "sim.py:f"}
goal: lower
box: {p: [0, 1]}
method: evaluate
budget: {evaluation: 40}
replications: 2
seed: 1
