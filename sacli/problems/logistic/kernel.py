"""The compiled inner loops: sufficient statistics from uniforms, and bounds on the likelihood's gain.

For statistics s and a starting point with probabilities p, the gain is T = sup ℓ − ℓ(start). Only the
side of a threshold matters, so Newton's method stops as soon as two cheap bounds agree on it:

* any trial step gives a lower bound, and so does its Taylor series with the largest possible fourth
  derivative: 1/24 for the binomial, and the mean itself, grown along the step, for the Poisson;
* any probabilities π with Z′π = s give the upper bound Σ KL(πᵢ ‖ pᵢ). The Newton step supplies such π,
  and (1 + x) log(1 + x) − x ≤ x²/2 − x³/6 + x⁴/12 + max(−x, 0)⁵/4 bounds each term.

Under separation there is no maximum, but the gain still converges to its supremum.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.problems.compiled import compiled

CONVERGED = 1e-11
MOST_STEPS = 300
STRIDE = 8  # rows in a vector instruction; any that are left over would go one by one, far more slowly
SATURATED = 1e-250  # a chance this small is as good as 0


@compiled
def statistics(uniforms: Array, chances: Array, columns: Array, out: Array) -> None:
    """out[r, k, b] = Σᵢ columns[:, i] · (uniforms[r, k or 0, b, i] < chances[r, k, i])."""
    count = columns.shape[1]
    for r in range(out.shape[0]):
        for k in range(out.shape[1]):
            stream = k if uniforms.shape[1] > 1 else 0
            for b in range(out.shape[2]):
                for j in range(out.shape[3]):
                    total = 0.0
                    for i in range(count):
                        total += columns[j, i] * (uniforms[r, stream, b, i] < chances[r, k, i])
                    out[r, k, b, j] = total


@compiled
def _exp(x: float) -> float:
    """For |x| ≤ 32, to about 1e-14. Unlike the library's, a loop over it can use vector instructions."""
    x /= 128
    term = 1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x * (1 / 39916800 + x / 479001600))))
    grown = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * term))))))
    grown += 1
    grown *= grown
    grown *= grown
    grown *= grown
    grown *= grown
    grown *= grown
    grown *= grown
    return grown * grown


@compiled
def _factor(columns: Array, trials: Array, state: Array, level: int, work: Array, model: Array) -> bool:
    """Into model[level]: the information's Cholesky factor with its diagonal inverted, and below it the mean of s.

    Returns False if a pivot had to be raised, so that the upper bound does not hold.
    """
    q, n = columns.shape
    sound = True
    for j in range(q):
        mean = 0.0
        for i in range(n):
            share = trials[i] * state[level, 0, i] * columns[j, i]
            mean += share
            work[i] = share * state[level, 1, i]
        model[level, q, j] = mean
        for k in range(0, j + 1, 3):  # three sums share each pass over the rows
            second, third = min(k + 1, j), min(k + 2, j)
            one, two, three = 0.0, 0.0, 0.0
            for i in range(n):
                one += work[i] * columns[k, i]
                two += work[i] * columns[second, i]
                three += work[i] * columns[third, i]
            model[level, j, k], model[level, j, second], model[level, j, third] = one, two, three
    for j in range(q):
        pivot = model[level, j, j]
        sound = sound and pivot > 1e-7
        model[level, j, j] = inverse = 1 / np.sqrt(max(pivot, 1e-14))
        for k in range(j + 1, q):
            model[level, k, j] *= inverse
            for h in range(j + 1, k + 1):
                model[level, k, h] -= model[level, k, j] * model[level, h, j]
    return sound


@compiled
def _combine(columns: Array, delta: Array, z: Array) -> None:
    """z = delta @ columns. Three columns share each pass over the rows."""
    q, n = columns.shape
    for j in range(0, q, 3):
        second, third = min(j + 1, q - 1), min(j + 2, q - 1)
        one, two, three = delta[j], delta[second] * (second > j), delta[third] * (third > second)
        for i in range(n):
            z[i] = (z[i] if j else 0.0) + one * columns[j, i] + two * columns[second, i] + three * columns[third, i]


@compiled
def _binomial_terms(trials: Array, state: Array, level: int, z: Array) -> tuple[float, float, float, float]:
    """Along a step z: the third-order term, the most that the lower bound's remainder can be, the same for the
    upper bound, and the number of rows whose mean the step carries out of range."""
    third, fourth, rest, outside = 0.0, 0.0, 0.0, 0.0
    for i in range(len(z)):
        p, c, x = state[level, 0, i], state[level, 1, i], z[i]
        quartic = trials[i] * (x * x) * (x * x)
        third += trials[i] * p * c * (c - p) * x * x * x
        fourth += quartic
        falling = max(-c * x, p * x)  # the share by which p, or 1 − p, falls
        side = p if x > 0 else c
        rest += quartic * p * c * ((p * p * p + c * c * c) / 12 + side * side * side * falling / 4)
        outside += 1.0 if falling > 1 else 0.0
    return third, fourth / 576, rest, outside


@compiled
def _poisson_terms(trials: Array, state: Array, level: int, z: Array) -> tuple[float, float, float, float]:
    """As for the binomial. The exponential series from x⁴ on is at most x⁴/24 / (1 − x/5), for 0 ≤ x < 5."""
    third, fourth, rest, outside = 0.0, 0.0, 0.0, 0.0
    for i in range(len(z)):
        x = z[i]
        cubic = trials[i] * state[level, 0, i] * x * x * x
        third += cubic
        fourth += cubic * x / (1 - max(x, 0.0) / 5) if x < 4.9 else 1e100
        rest += cubic * x * (1 / 12 + max(-x, 0.0) / 4)
        outside += 1.0 if x < -1 else 0.0
    return third, fourth / 24, rest, outside


@compiled
def _drop_saturated(trials: Array, state: Array, level: int, z: Array) -> float:
    """Clears the step z in rows that it only makes more certain, and returns what they add to the log partition.

    That is linear in the step, so they need not limit its length. Where a thin gap separates the responses, far
    rows must run to millions before the near ones are fitted.
    """
    added = 0.0
    for i in range(len(z)):
        p, c, x = state[level, 0, i], state[level, 1, i], z[i]
        saturated = (c if x > 0 else p) < SATURATED
        added += trials[i] * max(x, 0.0) * saturated
        z[i] = 0.0 if saturated else x
    return added


@compiled
def _aligned(size: int) -> Array:
    """Zeros that start at the edge of a cache line, so that no vector lies across two."""
    room = np.zeros(size + STRIDE)
    first = (STRIDE - np.int64(room.ctypes.data) // room.itemsize % STRIDE) % STRIDE
    return room[first : first + size]


@compiled
def _padded(columns: Array, trials: Array) -> tuple[Array, Array]:
    """With rows of zeros added, up to a multiple of STRIDE. At a chance of 0 they change no sum."""
    q, rows = columns.shape
    n = -(-rows // STRIDE) * STRIDE
    wide, counts = _aligned(q * n).reshape(q, n), _aligned(n)
    counts[:] = 1.0
    for i in range(rows):
        counts[i] = trials[i]
        for j in range(q):
            wide[j, i] = columns[j, i]
    return wide, counts


@compiled
def bracket(
    columns: Array,
    trials: Array,
    bounded: bool,
    chances: Array,
    stats: Array,
    thresholds: Array,
    width: float,
    steps: int,
    out: Array,
) -> None:
    """out[k, b] = (lower bound, upper bound, move from the start...) on the gain for stats[k, b].

    `chances[k]` holds p and c at the k-th start; `bounded` tells the binomial from the Poisson. Work stops
    once both bounds lie on one side of thresholds[k, b], or after `steps` exact steps. A threshold of −1e300 or
    less asks for the full fit. A `width` above 0 replaces the threshold: the bounds must come that close.
    `out` starts as 0, but for any upper bound that is already known.
    """
    rows = len(trials)
    columns, trials = _padded(columns, trials)
    q, n = columns.shape
    state, model = _aligned(4 * n).reshape(2, 2, n), np.empty((2, q + 1, q))  # level 0 is the start; 1, the iterate
    for i in range(rows, n):
        state[0, 0, i], state[0, 1, i] = 0.0, 1.0
    z, work, delta, grown = _aligned(n), _aligned(n), np.empty(q), _aligned(n)
    repeated = np.flatnonzero(trials != 1)
    for k in range(stats.shape[0]):
        for i in range(rows):
            state[0, 0, i], state[0, 1, i] = chances[k, 0, i], chances[k, 1, i]
        first_sound = True
        fresh = True
        for b in range(stats.shape[1]):
            threshold = thresholds[k, b]
            screening = threshold > -1e300
            gain, lower, upper, level, cap = 0.0, 0.0, 1e300, 0, 3.0
            if screening and out[k, b, 1] < threshold:
                continue
            for step in range(steps + 1):
                sound = first_sound
                if fresh or level:
                    sound = _factor(columns, trials, state, level, work, model)
                    first_sound, fresh = (first_sound if level else sound), False
                decrement = 0.0
                for j in range(q):
                    total = stats[k, b, j] - model[level, q, j]
                    for h in range(j):
                        total -= model[level, j, h] * delta[h]
                    delta[j] = total * model[level, j, j]
                    decrement += delta[j] * delta[j]
                if decrement < CONVERGED:
                    lower = upper = gain + decrement / 2
                    break
                for j in range(q - 1, -1, -1):
                    total = delta[j]
                    for h in range(j + 1, q):
                        total -= model[level, h, j] * delta[h]
                    delta[j] = total * model[level, j, j]
                _combine(columns, delta, z)

                if screening:
                    if bounded:
                        third, fourth, rest, outside = _binomial_terms(trials, state, level, z)
                    else:
                        third, fourth, rest, outside = _poisson_terms(trials, state, level, z)
                    for trial in range(3):
                        a = 1.0 - 0.3 * trial
                        lower = max(lower, gain + a * (decrement - a * (decrement / 2 + a * (third / 6 + a * fourth))))
                    if sound and outside == 0:
                        upper = min(upper, gain + decrement / 2 - third / 6 + rest)
                    if upper - lower < width if width > 0 else lower >= threshold or upper < threshold:
                        break
                if step == steps:
                    break

                longest, length, promise = CONVERGED, 0.0, -_drop_saturated(trials, state, level, z)
                for i in range(n):
                    longest = max(longest, abs(z[i]))
                    length += abs(z[i])
                for j in range(q):
                    promise += stats[k, b, j] * delta[j]
                a, rise = min(1.0, cap / longest), -1.0
                for _ in range(30):
                    rise, product = a * promise, 1.0
                    for i in range(n):
                        grown[i] = state[level, 0, i] * _exp(a * z[i])
                        work[i] = grown[i] + state[level, 1, i]
                        product *= work[i]
                    if not bounded:
                        for i in range(n):
                            rise -= trials[i] * (grown[i] - state[level, 0, i])
                            work[i] = 1.0
                    elif a * length < 600:  # the product cannot overflow, so one log serves each row's first trial
                        rise -= np.log(product)
                        for row in repeated:
                            rise -= (trials[row] - 1) * np.log(work[row])
                    else:
                        for i in range(rows):
                            rise -= trials[i] * np.log(work[i])
                    if rise > 1e-4 * a * decrement or (decrement < 1e-6 and a * longest < 1):
                        break
                    a, rise = a / 2, -1.0
                if rise == -1.0:
                    lower = upper = gain
                    break
                cap = min(32.0, max(3.0, 2 * a * longest))
                gain += rise
                lower = max(lower, gain) if screening else gain
                for j in range(q):
                    out[k, b, 2 + j] += a * delta[j]
                if screening and width == 0 and lower >= threshold:
                    break
                for i in range(n):
                    scale = 1 / work[i]
                    work[i] = state[level, 1, i] * scale
                    grown[i] *= scale
                for i in range(n):  # apart, since a loop that may read what it writes is not vectorised
                    state[1, 0, i], state[1, 1, i] = max(grown[i], 1e-300), max(work[i], 1e-300)
                level = 1
            out[k, b, 0], out[k, b, 1] = lower, upper
