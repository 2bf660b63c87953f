"""Users' own solvers as steps of a model: a Python function or a program, called on every draw or emulated."""
