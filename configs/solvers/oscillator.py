from math import sin, sqrt


def displacement(m, c1, c2, t1, f):
    """The peak of an undamped oscillator under a rectangular pulse. It stands in for a slow solver."""
    omega = sqrt((c1 + c2) / m)
    return abs(2 * f / (m * omega**2) * sin(omega * t1 / 2))
