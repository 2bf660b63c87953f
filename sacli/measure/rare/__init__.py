"""Finding where in a model's noise a rare event lies, and a proposal that draws there."""
