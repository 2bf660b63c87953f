from math import sin, sqrt


def displacement(m: float, c1: float, c2: float, t1: float, f: float) -> float:
    """The peak of an undamped oscillator under a rectangular pulse. It stands in for a slow solver."""
    omega = sqrt((c1 + c2) / m)
    return abs(2 * f / (m * omega**2) * sin(omega * t1 / 2))
