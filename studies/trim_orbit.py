"""Find the starting radii that keep TianQin's three spacecraft evenly spaced for 90 days.

The result is `TIANQIN_TRIM` in bayesttl/simulation/orbits.py.
"""

import numpy as np

from bayesttl.simulation.orbits import GM_EARTH, TIANQIN_RADIUS, tianqin

t = np.linspace(0, 90 * 86_400, 2000)
nominal = np.sqrt(GM_EARTH / TIANQIN_RADIUS**3)
trim = np.zeros(3)
for _ in range(4):
    x = tianqin(90, tuple(trim)).position(t)
    steps = np.arctan2(
        np.linalg.norm(np.cross(x[..., :-1], x[..., 1:], axis=1), axis=1),
        (x[..., :-1] * x[..., 1:]).sum(axis=1),
    )
    rate = np.polyfit(t[1:], np.cumsum(steps, axis=1).T, 1)[0]
    trim += 2 / 3 * TIANQIN_RADIUS * (rate / nominal - 1)
print("TIANQIN_TRIM =", tuple(np.round(trim).tolist()))
