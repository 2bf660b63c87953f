"""How a config is written: YAML, its scalars, and the base of every section."""
