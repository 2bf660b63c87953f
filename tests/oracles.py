"""Slow, plain answers that share no code with the product."""

from itertools import product

import numpy as np
from scipy import special


def log_likelihood(x, y, theta, trials=1):
    eta = theta @ x.T
    return (y * eta - trials * np.logaddexp(0, eta)).sum(-1)


def supremum(x, y, trials=1, offset=0.0):
    """sup ℓ for each row of y, by damped Newton steps on all of them, with no screening."""

    def height(theta):
        eta = theta @ x.T + offset
        return (y * eta - trials * np.logaddexp(0, eta)).sum(-1)

    theta = np.zeros((len(y), x.shape[1]))
    for _ in range(2000 if x.shape[1] else 0):
        eta = theta @ x.T + offset
        p, w = special.expit(eta), special.expit(eta) * special.expit(-eta)
        hessian = np.einsum("bi,ij,ik->bjk", trials * w, x, x, optimize=True) + 1e-13 * x.T @ x
        step = np.linalg.solve(hessian, ((y - trials * p) @ x)[..., None])[..., 0]
        now = height(theta)
        for _ in range(25):
            worse = height(theta + step) < now - 1e-13
            if not worse.any():
                break
            step[worse] /= 2
        theta += step * ~worse[:, None]
        if (height(theta) - now).max() < 1e-13:  # thinly separated responses take hundreds of steps
            break
    return height(theta)


def all_responses(n):
    return np.array(list(product((0.0, 1.0), repeat=n)))


def lattice_states(rows, columns, diagonal):
    """Every 0/1 lattice on the given cells, and its count of neighbouring pairs that are both 1."""
    states, pairs = all_responses(len(rows)), 0
    for i in range(len(rows)):
        for j in range(i):
            down, across = abs(rows[i] - rows[j]), abs(columns[i] - columns[j])
            if down + across == 1 or (diagonal and down == across == 1):
                pairs = pairs + states[:, i] * states[:, j]
    return states, pairs
