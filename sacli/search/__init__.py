"""How methods look for a bound, a root or a fit. A search proposes; `measure` decides what is reported."""
