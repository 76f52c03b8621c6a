"""Whether a peer computes what jaxsweep does. No cell is left out."""

from __future__ import annotations

import functools

import numpy as np

#: A change in a parameter that only chaos can magnify, and the change in an answer that shows it.
_NUDGE, _MOVED = 1e-12, 1e-6
_STANDARD_ERRORS = 5


def check_agreement(
    what: str,
    ours: np.ndarray,
    peer: functools.partial[np.ndarray],
    tolerance: float,
    part: object = ...,
    noisy: bool = False,
) -> None:
    """Stop unless `part` of the peer's answer is `ours`.

    The peer runs three times, with its first argument nudged. Each value that it repeats must be
    within `tolerance` of ours. The others are chaotic or `noisy`: none may be further from ours
    than twice the peer's own worst scatter, and their means must agree.
    """
    first, *rest = peer.args
    runs = [peer.func(first * (1 + k * _NUDGE), *rest)[part].ravel() for k in (0, 1, -1)]
    gap, scatter = np.ravel(ours) - runs[0], np.ptp(runs, axis=0)
    steady = (scatter < _MOVED) & (not noisy)
    faults = np.count_nonzero(~(np.abs(gap[steady]) <= tolerance))
    if not steady.all():
        loose = gap[~steady]
        faults += np.count_nonzero(~(np.abs(loose) <= tolerance + 2 * scatter.max()))
        if not abs(loose.mean()) <= tolerance + _STANDARD_ERRORS * loose.std() / loose.size**0.5:
            raise SystemExit(f"{what} differs from jaxsweep's by {loose.mean():.3g} on average")
    if faults:
        raise SystemExit(f"{what} disagrees with jaxsweep in {faults:,} of {gap.size:,} values")
    print(f"{what} agrees: {steady.sum():,} values one by one, {(~steady).sum():,} within chance")
