"""Ways to spend a budget of simulations. `registry` lists them."""
