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

    The peer runs three times, with its first argument nudged. Where it repeats a cell's answers,
    they must be within `tolerance` of ours. The other cells are chaotic or `noisy`: none may be
    further from ours than twice the peer's own worst scatter, and the means must agree.
    """
    runs = _nudged_runs(peer)
    scatter = np.ptp(runs, axis=0)
    repeated = (scatter < _MOVED).all(axis=tuple(range(1, scatter.ndim)), keepdims=True)
    steady = np.broadcast_to(repeated & (not noisy), scatter.shape)[part].ravel()
    gap, scatter = np.ravel(ours) - runs[0][part].ravel(), scatter[part]
    faults = np.count_nonzero(~(np.abs(gap[steady]) <= tolerance))
    if not steady.all():
        loose = gap[~steady]
        faults += np.count_nonzero(~(np.abs(loose) <= tolerance + 2 * scatter.max()))
        if not abs(loose.mean()) <= tolerance + _STANDARD_ERRORS * loose.std() / loose.size**0.5:
            raise SystemExit(f"{what} differs from jaxsweep's by {loose.mean():.3g} on average")
    if faults:
        raise SystemExit(f"{what} disagrees with jaxsweep in {faults:,} of {gap.size:,} values")
    print(f"{what} agrees: {steady.sum():,} values one by one, {(~steady).sum():,} within chance")


@functools.lru_cache(1)
def _nudged_runs(peer: functools.partial[np.ndarray]) -> np.ndarray:
    first, *rest = peer.args
    return np.array([peer.func(first * (1 + k * _NUDGE), *rest) for k in (0, 1, -1)])
