"""Finding a bound with nothing tuned. `automatic` is the way in."""
