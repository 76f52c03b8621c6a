"""Find and name the special points on a branch of equilibria, or on a bifurcation curve."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from jaxsweep.bifurcation.chart import Local
from jaxsweep.bifurcation.coefficients import STRONG_RESONANCES, Coefficient, cubic_coefficient
from jaxsweep.bifurcation.conditions import Bifurcation, Branch, Condition
from jaxsweep.bifurcation.continuation import SAME_PLACE, Curve, SpecialPoint
from jaxsweep.bifurcation.zeros import Reading, zeros_of

#: A term of the reduced equation this much smaller than those of the next order is absent.
_ABSENT = 1e-5
#: A quadratic coefficient this much smaller than the products that it sums is 0.
_CANCELLED = 1e-9
#: An imaginary part below this is rounding, which splits a double eigenvalue by 1e-8.
_REAL = 1e-6
#: Points are located to about this share of a range. A coefficient that changes by its own
#: size over so short a distance is 0, as at van der Pol's mu = 0.
_LOCATION_ERROR = 1e-10
#: The order of the two halves of a name such as `fold_hopf`.
_ORDER = ("fold", "transcritical", "pitchfork", "flip", "neimark_sacker", "hopf")


def special_points(curve: Curve) -> list[SpecialPoint]:
    """The bifurcations on `curve`, each once."""
    found = list(_crossings(curve))
    if isinstance(curve.condition, Bifurcation):
        found = [*_degeneracies(curve, curve.condition), *found]
    distinct: list[SpecialPoint] = []
    for point in found:
        if all(np.linalg.norm(point.local.at - each.local.at) > SAME_PLACE for each in distinct):
            distinct.append(point)
    return distinct


def other_eigenvalues(condition: Condition, local: Local, invading: bool) -> np.ndarray:
    """Those of one block that `condition` does not hold critical."""
    if isinstance(condition, Bifurcation):
        return condition.others(local, invading)
    return local.eigenvalues[invading]


def angle(critical: Bifurcation, local: Local) -> float:
    """The turn in a step of a map, or in a time unit of a flow, of the critical eigenvalue."""
    if not critical.oscillates:
        return np.pi if critical.kind == "flip" else 0.0
    value = critical.split(local)[0][0]
    return float(abs(np.angle(value) if local.chart.is_map else value.imag))


def coefficient(critical: Bifurcation, local: Local) -> Coefficient:
    """The cubic coefficient at a flip, Neimark-Sacker or Hopf point."""
    derivatives, n = local.chart.derivatives, len(local.state)
    block = np.arange(n) if critical.invading else local.chart.present
    near = max(critical.split(local)[0], key=lambda value: value.imag)

    def at(point: np.ndarray) -> Coefficient:
        _, first, second = local.taylor if point is local.point else derivatives.taylor(point)
        tensors = (first, second, derivatives.third(point))
        jacobian, second, third = (each[np.ix_(*[block] * each.ndim)] for each in tensors)
        return cubic_coefficient(jacobian, second, third, near, local.chart.is_map)

    # Unequal shares, so that the nudge is not along a diagonal curve.
    shares = np.append(np.zeros(n), [1.0, 0.6][: len(local.chart.axes)])
    here, nudged = at(local.point), at(local.point + _LOCATION_ERROR * shares * local.units)
    return here._replace(noise=here.noise + abs(nudged.value - here.value))


def _crossings(curve: Curve) -> Iterator[SpecialPoint]:
    """Where an eigenvalue crosses the edge of stability. A neutral saddle has no such crossing."""
    condition, start = curve.condition, curve.samples[0]
    for invading in (False, True):
        values = functools.cache(functools.partial(other_eigenvalues, condition, invading=invading))
        count = len(values(start))
        # In a conservative model the rates rest on 0, and only these show a real crossing.
        targets = [] if count < 2 else [1.0, -1.0] if start.chart.is_map else [0.0]

        for target in targets:
            for local, smooth in zeros_of(curve, functools.partial(_real_test, values, target)):
                yield _named(condition, local, invading, complex(target), smooth)
        for rank in range(count):
            for local, smooth in zeros_of(curve, functools.partial(_rate_test, values, rank)):
                sizes = np.abs(values(local)) if start.chart.is_map else values(local).real
                value = values(local)[np.argsort(-sizes)[rank]]
                yield _named(condition, local, invading, value, smooth)


def _real_test(values: Callable[[Local], np.ndarray], target: float, local: Local) -> Reading:
    """Changes sign where a real eigenvalue passes `target`."""
    gaps = values(local) - target
    sign = np.prod(np.sign(gaps.real[gaps.imag == 0]))
    return Reading(sign * np.abs(gaps).min(), local.noise)


def _rate_test(values: Callable[[Local], np.ndarray], rank: int, local: Local) -> Reading:
    return Reading(local.rates(values(local))[rank], local.noise)


def _named(
    condition: Condition, local: Local, invading: bool, value: complex, smooth: bool
) -> SpecialPoint:
    """The point at which the eigenvalue `value` of one block crosses."""
    is_map = local.chart.is_map
    # Rounding can pair a real eigenvalue with the one that the curve holds critical.
    paired = value.conjugate() in other_eigenvalues(condition, local, invading)
    if paired and abs(value.imag) > (_REAL if is_map else abs(value.real) + local.noise):
        kind = "neimark_sacker" if is_map else "hopf"
    elif is_map and value.real < 0:
        kind = "flip"
    elif invading:
        kind = "transcritical"
    else:
        kind = steady_kind(local, condition.held if isinstance(condition, Branch) else None)
    critical = Bifurcation(kind, invading)
    if not smooth:
        return SpecialPoint("border_collision", local, critical)
    if not isinstance(condition, Bifurcation):
        return SpecialPoint(kind, local, critical)
    double = not (critical.oscillates or condition.oscillates)
    double = double and critical.target(local) == condition.target(local)
    if double and not (invading or condition.invading) and _is_jordan_block(condition, local):
        return SpecialPoint("resonance" if is_map else "bogdanov_takens", local, condition)
    name = "_".join(sorted([condition.kind, kind], key=_ORDER.index))
    return SpecialPoint(name, local, critical if critical.oscillates else condition)


def _is_jordan_block(condition: Bifurcation, local: Local) -> bool:
    """Whether a double eigenvalue has one eigenvector, and so is not two separate bifurcations."""
    block = local.chart.present
    matrix = local.first[block][:, block] - condition.target(local) * np.eye(len(block))
    bends = np.abs(local.second[block]).max()
    return bool(np.linalg.svd(matrix, compute_uv=False)[-2] > _CANCELLED * bends)


def _null_vectors(local: Local) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At a zero eigenvalue: its left and right vectors, and the second derivatives.

    The left one is signed as in the adjugate, so that their product is continuous along a curve.
    """
    present, columns = local.chart.present, local.chart.columns
    left, _, right = np.linalg.svd(local.equations[1][:, : len(present)])
    sign = np.sign(np.linalg.det(left) * np.linalg.det(right))
    return sign * left[:, -1], right[-1], local.second[np.ix_(present, columns, columns)]


def steady_kind(local: Local, held: tuple[int, float] | None = None) -> str:
    """Fold, transcritical or pitchfork, by the terms of the equation along the null vector."""
    left, right, second = _null_vectors(local)
    n = len(right)
    free = [n + i for i in range(len(local.chart.axes)) if held is None or i != held[0]]
    matrix, bends = local.equations[1], np.einsum("i,ijk->jk", left, second)
    # How the other states follow a parameter, which is how an added parameter acts here.
    kept = np.linalg.svd(matrix[:, :n])[0][:, :-1].T
    follow = np.zeros((len(bends), len(free)))
    follow[:n] = -np.linalg.pinv(kept @ matrix[:, :n]) @ kept @ matrix[:, free]
    follow[free] = np.eye(len(free))
    if np.abs(left @ matrix[:, free]).max() > _ABSENT * np.abs(bends @ follow).max():
        return "fold"
    cubic = left @ (_third(local) @ right @ right @ right)
    quadratic = right @ bends[:n, :n] @ right
    beside = np.abs(bends[:n, :n]).max() + abs(cubic)
    return "pitchfork" if abs(quadratic) <= _ABSENT * beside else "transcritical"


def _third(local: Local) -> np.ndarray:
    """The third derivatives by the present states, in the chart's units."""
    present = local.chart.present
    units = local.units[present]
    third = local.chart.derivatives.third(local.point)[np.ix_(*[present] * 4)]
    return np.einsum("ijkl,i,j,k,l->ijkl", third, 1 / units, units, units, units)


def _pitchfork_criticality(local: Local) -> str:
    left, right, second = _null_vectors(local)
    n = len(right)
    second, third = second[:, :n, :n], _third(local)
    # Bordered, the singular matrix gives the bend of the centre manifold.
    bordered = np.block([[local.equations[1][:, :n], left[:, None]], [right, 0.0]])
    bend = np.linalg.lstsq(bordered, np.append(-second @ right @ right, 0.0))[0][:n]
    value = left @ (third @ right @ right @ right + 3 * second @ right @ bend)
    size = np.abs(right)
    products = np.abs(left) @ ((np.abs(third) @ size @ size + np.abs(second) @ np.abs(bend)) @ size)
    return Coefficient(value * np.sign(left @ right), _ABSENT * products, 0j, right).criticality


def _cusp_test(local: Local) -> Reading:
    """The quadratic coefficient times the null vector, which has no arbitrary sign."""
    left, right, second = _null_vectors(local)
    second = second[:, : len(right), : len(right)]
    products = np.abs(left) @ (np.abs(second) @ np.abs(right) @ np.abs(right))
    return Reading(right * (left @ (second @ right @ right)), _CANCELLED * products)


def _degeneracies(curve: Curve, condition: Bifurcation) -> Iterator[SpecialPoint]:
    """Where the curve's own normal form fails."""
    is_map = curve.samples[0].chart.is_map
    if condition.kind == "fold":
        for local, smooth in zeros_of(curve, _cusp_test):
            # A fold curve also turns where it touches a transcritical one.
            if smooth:
                kind = "cusp" if steady_kind(local) == "fold" else "pitchfork"
                yield SpecialPoint(kind, local, condition)
    if condition.oscillates:
        for ending, local in zip(curve.endings, (curve.samples[0], curve.samples[-1]), strict=True):
            if ending == "neutral_saddle":
                value = condition.split(local)[0][0]
                real = Bifurcation(
                    "flip" if is_map and value.real < 0 else "fold", condition.invading
                )
                yield SpecialPoint("resonance" if is_map else "bogdanov_takens", local, real)
    for strong in STRONG_RESONANCES if condition.kind == "neimark_sacker" else ():
        test = functools.partial(_angle_test, condition, strong)
        yield from (
            SpecialPoint("resonance", z.local, condition) for z in zeros_of(curve, test) if z.smooth
        )
    names = {"flip": "generalized_flip", "neimark_sacker": "chenciner", "hopf": "bautin"}
    if condition.kind in names:
        for local, smooth in zeros_of(curve, lambda at: Reading(*coefficient(condition, at)[:2])):
            if smooth:
                yield SpecialPoint(names[condition.kind], local, condition)


def _angle_test(condition: Bifurcation, target: float, local: Local) -> Reading:
    return Reading(angle(condition, local) - target, local.noise)


def criticality(critical: Bifurcation, local: Local) -> tuple[float, str]:
    """The first Lyapunov coefficient, if the kind has one, and what it means."""
    if critical.kind == "pitchfork":
        return np.nan, _pitchfork_criticality(local)
    if not critical.oscillates and critical.kind != "flip":
        return np.nan, ""
    found = coefficient(critical, local)
    if critical.kind == "flip":
        return np.nan, found.criticality
    return found.value, found.criticality
