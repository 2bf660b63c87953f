"""An example simulator. One that returns a single draw may take (theta, rng) instead."""

import numpy as np


def cost(theta: dict[str, int], size: int, rng: np.random.Generator, calls: float) -> np.ndarray:
    """`size` daily costs. Take every random number from `rng`, so that nearby thetas can share them."""
    missed = np.maximum(rng.poisson(calls, size) - theta["staff"], 0)
    return theta["staff"] + 5 * missed
