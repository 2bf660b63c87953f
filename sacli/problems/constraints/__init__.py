"""From a config's `constraints` to the set that they leave of the box."""
