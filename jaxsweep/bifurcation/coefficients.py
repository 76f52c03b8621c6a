"""Normal-form coefficients, in the user's coordinates.

The formulas are the projection method's, as in Kuznetsov's Elements of Applied Bifurcation
Theory: the state is X = zq + conj(zq), with <q, q> = <p, q> = 1 for the right and left
eigenvectors q and p, and B and C are the second and third derivatives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: A coefficient this much smaller than the products that it sums is 0.
_CANCELLED = 1e-9
#: The angles at which the normal form of a Neimark-Sacker point gains terms, and how near counts.
STRONG_RESONANCES, _RESONANT = (2 * np.pi / 3, np.pi / 2), 1e-6


class Coefficient(NamedTuple):
    """Negative if the nonlinear terms damp the critical mode. Below `noise` it has no sign."""

    value: float
    noise: float
    eigenvalue: complex
    eigenvector: np.ndarray
    resonant: bool = False

    @property
    def criticality(self) -> str:
        if self.resonant or not abs(self.value) > self.noise:
            return "degenerate"
        return "supercritical" if self.value < 0 else "subcritical"


def cubic_coefficient(
    jacobian: np.ndarray, second: np.ndarray, third: np.ndarray, near: complex, is_map: bool
) -> Coefficient:
    """The first Lyapunov coefficient of the eigenvalue `near`; for a real one, that of a flip.

    With z -> λz + c z|z|² as the normal form, it is Re(c·conj(λ)/|λ|) for a map, and
    Re(c)/Im(λ) for a flow. Away from the bifurcation it holds for the actual λ.
    """
    value, q, p = _eigenvectors(jacobian, near)
    if (abs(value) if is_map else value.imag) == 0:  # As at the Bogdanov-Takens end of a curve.
        return Coefficient(np.nan, np.nan, value, q)
    resonances = (value**2, abs(value) ** 2) if is_map else (2 * value, 2 * value.real)
    try:
        doubled, steady = (
            np.linalg.solve(each * np.eye(len(q)) - jacobian, second @ q @ partner)
            for each, partner in zip(resonances, (q, q.conj()), strict=True)
        )
    except np.linalg.LinAlgError:
        return Coefficient(np.nan, np.nan, value, q)
    terms = third @ q @ q @ q.conj() + 2 * second @ q @ steady + second @ q.conj() @ doubled
    size = np.abs(q)
    products = np.abs(third) @ size @ size @ size
    products += np.abs(second) @ size @ (2 * np.abs(steady) + np.abs(doubled))
    factor = (value.conjugate() / abs(value) if is_map else 1 / value.imag) / 2
    noise = _CANCELLED * abs(factor) * (np.abs(p) @ products)
    resonant = is_map and any(abs(np.angle(value) - each) < _RESONANT for each in STRONG_RESONANCES)
    return Coefficient(float((factor * (p @ terms)).real), float(noise), value, q, resonant)


def _eigenvectors(jacobian: np.ndarray, near: complex) -> tuple[complex, np.ndarray, np.ndarray]:
    """The eigenvalue, q and conj(p). LAPACK balances the matrix, so units do not matter."""
    values, right = np.linalg.eig(jacobian)
    index = np.abs(values - near).argmin()
    mirrored, left = np.linalg.eig(jacobian.T)
    q, p = right[:, index], left[:, np.abs(mirrored - values[index]).argmin()]
    return complex(values[index]), q, p / (p @ q)
