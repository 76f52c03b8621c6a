"""The Dormand-Prince pair: order 5, with an error estimate and dense output of order 4."""

from __future__ import annotations

from jax import Array

from jaxsweep.stepping.flows.attempt import Attempt, Rates, combined, decay_rate, hermite
from jaxsweep.stepping.flows.coordinates import Blocks

_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
#: Shampine's quartic term, which lifts the cubic through both ends to order 4.
_BULGE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def dormand_prince(rates: Rates, t: Array, start: Blocks, slope: Blocks, dt: Array) -> Attempt:
    """One trial step. The last stage is the slope at its end."""
    h = dt.astype(start[0][0].dtype)
    slopes, points = [slope], []
    for time, weights in zip(_TIMES, _STAGES, strict=True):
        mean_slope = combined(weights, slopes)
        points.append(combined((1, h), (start, mean_slope)))
        slopes.append(rates(t + time * dt, points[-1]))
    bulge = combined(_BULGE, [each[0] for each in slopes])
    curves = [
        hermite(*(h * x for x in parts))
        for parts in zip(mean_slope[0], slope[0], slopes[-1][0], bulge, strict=True)
    ]
    # The last two stages are taken at the same time, so they differ along the fastest mode.
    fastest = decay_rate(combined((1, -1), points[-2:]), combined((1, -1), slopes[-2:]))
    error = combined([h], [combined(_ERROR, slopes)])
    return Attempt(points[-1], slopes[-1][0], curves, error, h * fastest)
