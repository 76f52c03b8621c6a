"""The tolerances on which several measures must agree. One that a single file uses stays there."""

from __future__ import annotations

import math

import jax.numpy as jnp

#: Two states are near if they differ by less than this share of their size. An orbit must come so
#: near to a fixed point or cycle for the multipliers there to tell what it will do.
NEAR = 0.03
#: A motion is dying away if its late size is below this share of its early size.
SHRINKING = 1 / 3
#: An oscillation is stationary if it moves, over the run, by less than this share of its size.
STATIONARY = 1e-4
#: A mean is surely not 0 if it is this many standard errors of the windows' means from it.
SIGNIFICANCE = 4.0
#: A population is rare once it is this far below its peaks (in ln): a thousandfold.
RARE = math.log(1e3)
#: A difference is surely real at this multiple of the stepper's resolution.
RESOLUTION_MARGIN = 10.0
#: With fewer turns than this, an average over the run depends on where the turns fall in it.
FEWEST_TURNS = 5

#: Rounding errors, in units of the machine epsilon.
_IN_ONE_EVALUATION, _ALONG_AN_ORBIT = 100.0, 1000.0


def evaluation_rounding(dtype: str) -> float:
    """The relative error that rounding may leave in one evaluation of a model's equations."""
    return _IN_ONE_EVALUATION * float(jnp.finfo(dtype).eps)


def orbit_rounding(dtype: str) -> float:
    """The relative error that rounding may keep up in a state that has converged."""
    return _ALONG_AN_ORBIT * float(jnp.finfo(dtype).eps)
