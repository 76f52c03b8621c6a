"""The equations whose solutions are a curve: a branch of equilibria, or a bifurcation curve.

A bifurcation adds one equation to those of an equilibrium: the smallest singular value of a
matrix that is singular there. Its sign is arbitrary, but so is that of its gradient, and Newton's
step depends on their ratio alone.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from jaxsweep.bifurcation.chart import Local

Equations = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Branch:
    """Equilibria along one parameter. Another one, if any, is `held`: its index and share."""

    held: tuple[int, float] | None = None

    def equations(self, local: Local) -> Equations:
        """The residuals, and their derivatives by the chart's coordinates."""
        residual, matrix = local.equations
        if self.held is None:
            return normalised(residual, matrix)
        column = len(residual) + self.held[0]
        row = np.eye(len(local.at))[column]
        matrix = np.vstack([matrix * (1 - row), row])
        return normalised(np.append(residual, local.at[column] - self.held[1]), matrix)


@dataclass(frozen=True)
class Bifurcation:
    """Equilibria with a critical eigenvalue, in the block of the `invading` populations or not."""

    kind: str
    invading: bool

    @property
    def oscillates(self) -> bool:
        return self.kind in ("hopf", "neimark_sacker")

    def target(self, local: Local) -> float:
        """The critical eigenvalue; for a pair, its product in a map and its sum in a flow."""
        return -1.0 if self.kind == "flip" else float(local.chart.is_map)

    def split(self, local: Local) -> tuple[np.ndarray, np.ndarray]:
        """The critical eigenvalue or pair, and the others in its block."""
        values = local.eigenvalues[self.invading]
        combine = np.prod if local.chart.is_map else np.sum
        groups = itertools.combinations(range(len(values)), 1 + self.oscillates)
        chosen = list(min(groups, key=lambda g: abs(combine(values[list(g)]) - self.target(local))))
        return values[chosen], np.delete(values, chosen)

    def others(self, local: Local, invading: bool) -> np.ndarray:
        """The eigenvalues of one block that are not critical."""
        return self.split(local)[1] if invading == self.invading else local.eigenvalues[invading]

    def equations(self, local: Local) -> Equations:
        """The residuals, and their derivatives by the chart's coordinates."""
        if self.kind in ("transcritical", "pitchfork") and not self.invading:
            return _branch_point_equations(local)
        block = local.block(self.invading)
        jacobian = local.first[block][:, block]
        if self.oscillates:
            value, weights = _pair_condition(jacobian, local.chart.is_map)
        else:
            left, sizes, right = np.linalg.svd(jacobian - self.target(local) * np.eye(len(block)))
            value, weights = sizes[-1], np.outer(left[:, -1], right[-1])
        gradient = np.einsum("ij,ijk->k", weights, local.second[block][:, block])
        residual, matrix = local.equations
        matrix = np.vstack([matrix, gradient[local.chart.columns]])
        return normalised(np.append(residual, value), matrix)


Condition = Branch | Bifurcation


def normalised(residual: np.ndarray, matrix: np.ndarray) -> Equations:
    """The same equations with rows of length 1, so that a residual is a distance."""
    lengths = np.sqrt((matrix * matrix).sum(axis=1))
    lengths[lengths == 0] = 1.0
    return residual / lengths, matrix / lengths[:, None]


def _pair_condition(jacobian: np.ndarray, is_map: bool) -> tuple[float, np.ndarray]:
    """Zero where two eigenvalues have the product 1 (the sum 0), and its derivative by `jacobian`.

    On antisymmetric matrices X, the eigenvalues of X -> JXJ' are the products of pairs of J's,
    and those of X -> JX + XJ' are the sums.
    """
    basis = _antisymmetric_basis(len(jacobian))
    if is_map:
        images = jacobian @ basis @ jacobian.T - basis
    else:
        images = jacobian @ basis + basis @ jacobian.T
    left, sizes, right = np.linalg.svd(np.einsum("aij,bij->ab", basis, images))
    u, v = (np.einsum("a,aij->ij", vector, basis) for vector in (left[:, -1], right[-1]))
    return sizes[-1], 2 * (u @ jacobian if is_map else u) @ v.T


@functools.cache
def _antisymmetric_basis(n: int) -> np.ndarray:
    unit = np.eye(n)
    upper = np.array([np.outer(unit[i], unit[j]) for i, j in itertools.combinations(range(n), 2)])
    return (upper - upper.transpose(0, 2, 1)) / np.sqrt(2)


def _branch_point_equations(local: Local) -> Equations:
    """Where two branches cross, the equilibrium equations lose a rank and define no curve.

    So the lost equation is replaced by its gradient along the directions that the others allow.
    That is one equation too many, and is consistent only because the crossing persists.
    """
    residual, matrix = local.equations
    present, columns = local.chart.present, local.chart.columns
    left = np.linalg.svd(matrix[:, : len(present)])[0]
    lost, kept = left[:, -1], left[:, :-1].T
    allowed = np.linalg.svd(kept @ matrix)[2][len(kept) :]
    bends = allowed @ np.einsum("i,ijk->jk", lost, local.second[present])[columns][:, columns]
    size = np.linalg.norm(bends) or 1.0
    residuals, rows = normalised(kept @ residual, kept @ matrix)
    slopes = allowed @ (lost @ matrix)
    return np.append(residuals, slopes / size), np.vstack([rows, bends / size])
