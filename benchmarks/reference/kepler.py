"""The two-body problem in classical anomalies, solved by bisection in extended precision."""

import numpy as np


def _solve(function, target, high):
    low = -high
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < target else (low, middle)
    return low


def after_pericentre(mu, q, e, time):
    """Position and velocity on an orbit in the plane z = 0 whose pericentre is on the x axis."""
    mu, q, e, time = map(np.longdouble, (mu, q, e, time))
    if e == 1:
        tangent = _solve(lambda d: d + d**3 / 3, time * np.sqrt(mu / (2 * q**3)), np.longdouble(1e9))
        x, y = q * (1 - tangent**2), 2 * q * tangent
    else:
        a, (sin, cos), sign = abs(q / (1 - e)), (np.sin, np.cos) if e < 1 else (np.sinh, np.cosh), np.sign(1 - e)
        mean = time * np.sqrt(mu / a**3)
        anomaly = _solve(lambda u: sign * (u - e * sin(u)), mean, abs(mean) + 1 if e < 1 else np.longdouble(60))
        x, y = sign * a * (cos(anomaly) - e), a * np.sqrt(abs((1 - e) * (1 + e))) * sin(anomaly)
    speed, distance = np.sqrt(mu / (q * (1 + e))), np.hypot(x, y)
    return np.array([x, y, 0], float), np.array([-speed * y / distance, speed * (e + x / distance), 0], float)
