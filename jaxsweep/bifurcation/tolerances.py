"""The tolerances that files of this room share or must agree on. Others are in their own files.

Distances are in the coordinates of a `Chart`, where the range of each parameter has length 1.
"""

#: An angle that rounding leaves this share of a turn beyond its first turn is at the end of that.
ANGLE_SEAM = 1e-12
#: An equilibrium with a growth rate within this of 0 is nonhyperbolic, as far as rounding can
#: tell. For a flow it is relative to the eigenvalue's modulus, or to the terms that it is made of.
NONHYPERBOLIC_RATE = 1e-11
#: The same for a point of a curve, where a rate within this of 0 has no sign. It is wider, since
#: the corrector's error adds to rounding.
SIGNLESS_RATE = 1e-10
#: A normal-form coefficient this much smaller than the products that it sums is 0.
COEFFICIENT_CANCELLATION = 1e-9

#: The corrector puts a point within this distance of its curve, or else it fails.
CORRECTOR_TOLERANCE = 1e-9
#: Two solutions this close are the same one. It leaves a wide margin over the corrector's error.
SAME_SOLUTION = 1e-6
#: Continuation gives up at this step length, so nothing nearer to an edge can be told from it.
MIN_STEP = 1e-9
#: The most that the tangent turns in a step, in radians. It keeps each chord close to its arc.
MAX_TURN = 0.12
