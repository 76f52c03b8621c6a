import bisect

import numpy as np
import pytest
from scipy.integrate import solve_ivp


@pytest.fixture
def by_steps():
    """SciPy's solution of x' = rhs(t, x, past), in pieces that end at each multiple of `piece`."""

    def solve(rhs, start, history, piece, end, after_piece=lambda t, x: x, method="DOP853"):
        times, pieces = [0.0], []

        def past(t):
            if t <= 0:
                return np.atleast_1d(history(t))
            return pieces[min(bisect.bisect_left(times, t), len(pieces)) - 1](t)

        x = np.atleast_1d(np.asarray(start, float))
        while times[-1] < end:
            span = times[-1], len(times) * piece
            found = solve_ivp(
                lambda t, x: rhs(t, x, past),
                span,
                x,
                method,
                dense_output=True,
                rtol=1e-11,
                atol=1e-13,
            )
            pieces.append(found.sol)
            times.append(span[1])
            x = after_piece(span[1], found.y[:, -1])
        return lambda ts: np.array([past(t) if t > 0 else np.atleast_1d(start) for t in ts]).T

    return solve
