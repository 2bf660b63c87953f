"""The value at a point and its interval, from fresh draws. `choose` picks an estimator by ability."""
