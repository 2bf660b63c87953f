# Maximum likelihood for yes-or-no data on a grid, where neighbours depend on each other.
# Run it with: sacli run autologistic.yaml
problem:
  kind: autologistic
  data: synthetic-field.csv  # made-up data: one row for each cell, in any order
  formula: diseased ~ moisture  # or `diseased ~ 1` for no covariates
  row: row  # the columns that hold each cell's place
  column: col
  neighbours: 4  # or 8

seed: 1
