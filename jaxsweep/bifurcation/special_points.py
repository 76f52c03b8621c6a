"""Find and name the bifurcations on a branch of equilibria, or on a bifurcation curve.

Each is a zero of a test function. On any curve, the growth rates of the eigenvalues serve as test
functions. Unlike the usual determinant of a bialternate product, they do not vanish at a neutral
saddle. On a bifurcation curve their zeros are of codimension two, and so are the zeros of the
curve's own normal-form coefficient and its strong resonances. The names are those of Kuznetsov,
Elements of Applied Bifurcation Theory, with two simultaneous bifurcations joined as in `fold_hopf`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from jaxsweep.bifurcation.centre_manifold import cusp_test, pitchfork_criticality, steady_state_kind
from jaxsweep.bifurcation.chart import ChartPoint, Eigenvalues
from jaxsweep.bifurcation.curves import Curve, SpecialPoint
from jaxsweep.bifurcation.defining_systems import (
    BifurcationSystem,
    DefiningSystem,
    EquilibriumSystem,
)
from jaxsweep.bifurcation.normal_forms import STRONG_RESONANCES, cubic_coefficient_at
from jaxsweep.bifurcation.tolerances import SAME_SOLUTION
from jaxsweep.bifurcation.zeros import TestFunction, TestValue, find_zeros

#: For each kind of curve that has a cubic coefficient, the kind of point at which that is 0.
ZERO_COEFFICIENT_KINDS = {
    "flip": "generalized_flip",
    "neimark_sacker": "chenciner",
    "hopf": "bautin",
}
#: The order of the two halves of a name such as `fold_hopf`.
_NAME_ORDER = ("fold", "transcritical", "pitchfork", "flip", "neimark_sacker", "hopf")
#: A multiplier's imaginary part below this is rounding, which splits a double one by 1e-8.
_NEGLIGIBLE_IMAG = 1e-6
#: A double eigenvalue has a second eigenvector if a second singular value is this much smaller
#: than the second derivatives.
_SECOND_NULL_VECTOR = 1e-9

#: Gives the eigenvalues that are watched for a crossing.
_Spectrum = Callable[[ChartPoint], Eigenvalues]


def find_special_points(curve: Curve) -> list[SpecialPoint]:
    """Find the bifurcations on `curve`, each once."""
    found = list(_eigenvalue_crossings(curve))
    if isinstance(curve.system, BifurcationSystem):
        found = [*_degenerate_points(curve, curve.system), *found]
    distinct: list[SpecialPoint] = []
    for special in found:
        if all(special.point.distance_to(each.point.coords) > SAME_SOLUTION for each in distinct):
            distinct.append(special)
    return distinct


def coefficient_and_criticality(system: BifurcationSystem, point: ChartPoint) -> tuple[float, str]:
    """The first Lyapunov coefficient and the criticality; NaN and "" for a kind that has none."""
    if system.kind == "pitchfork":
        return np.nan, pitchfork_criticality(point)
    if system.kind not in ZERO_COEFFICIENT_KINDS:
        return np.nan, ""
    coefficient = cubic_coefficient_at(system, point)
    return coefficient.value if system.is_oscillatory else np.nan, coefficient.criticality


def _eigenvalue_crossings(curve: Curve) -> Iterator[SpecialPoint]:
    """Yield the points at which an eigenvalue crosses the edge of stability."""
    system, is_map = curve.system, curve.chart.is_map
    for transverse in (False, True):
        spectrum = functools.cache(
            functools.partial(system.noncritical_eigenvalues, transverse=transverse)
        )
        count = len(spectrum(curve.samples[0]))
        # In a conservative model the rates rest on 0, and only these tests show a real crossing.
        targets = [] if count < 2 else [1.0, -1.0] if is_map else [0.0]
        for target in targets:
            for point, smooth in find_zeros(curve, functools.partial(_real_test, spectrum, target)):
                yield _classify_crossing(system, point, transverse, complex(target), smooth)
        for rank in range(count):
            for point, smooth in find_zeros(curve, functools.partial(_rate_test, spectrum, rank)):
                value = _ranked(spectrum(point), rank, is_map)
                yield _classify_crossing(system, point, transverse, value, smooth)


def _real_test(spectrum: _Spectrum, target: float, point: ChartPoint) -> TestValue:
    """The distance from `target` to the nearest eigenvalue, signed like det(J - target)."""
    gaps = spectrum(point) - target
    sign = np.prod(np.sign(gaps.real[gaps.imag == 0]))
    return TestValue(sign * np.abs(gaps).min(), float(point.rate_tolerance()))


def _rate_test(spectrum: _Spectrum, rank: int, point: ChartPoint) -> TestValue:
    """The growth rate that has this `rank`, counted from the largest."""
    value = _ranked(spectrum(point), rank, point.chart.is_map)
    rate = abs(value) - 1 if point.chart.is_map else value.real
    return TestValue(rate, float(point.rate_tolerance(value)))


def _ranked(values: Eigenvalues, rank: int, is_map: bool) -> complex:
    return values[np.argsort(-(np.abs(values) if is_map else values.real))[rank]]


def _classify_crossing(
    system: DefiningSystem, point: ChartPoint, transverse: bool, value: complex, smooth: bool
) -> SpecialPoint:
    """Name the point on a curve of `system` at which the eigenvalue `value` crosses."""
    crossing = BifurcationSystem(_kind_of_crossing(system, point, transverse, value), transverse)
    if not smooth:
        return SpecialPoint("border_collision", point, crossing)
    if isinstance(system, EquilibriumSystem):
        return SpecialPoint(crossing.kind, point, crossing)
    is_double = not any(
        each.is_oscillatory or each.transverse for each in (system, crossing)
    ) and crossing.critical_value(point.chart) == system.critical_value(point.chart)
    if is_double and _is_jordan_block(system, point):
        return SpecialPoint(_double_eigenvalue_kind(point), point, system)
    name = "_".join(sorted([system.kind, crossing.kind], key=_NAME_ORDER.index))
    return SpecialPoint(name, point, crossing if crossing.is_oscillatory else system)


def _kind_of_crossing(
    system: DefiningSystem, point: ChartPoint, transverse: bool, value: complex
) -> str:
    """The codimension-one bifurcation that the crossing of `value` would be by itself."""
    is_map = point.chart.is_map
    # Rounding can pair a real eigenvalue with the one that the curve holds critical.
    is_paired = value.conjugate() in system.noncritical_eigenvalues(point, transverse)
    least_imag = _NEGLIGIBLE_IMAG if is_map else abs(value.real) + point.rate_tolerance()
    if is_paired and abs(value.imag) > least_imag:
        return "neimark_sacker" if is_map else "hopf"
    if is_map and value.real < 0:
        return "flip"
    if transverse:
        return "transcritical"
    return steady_state_kind(point, system.fixed if isinstance(system, EquilibriumSystem) else None)


def _is_jordan_block(system: BifurcationSystem, point: ChartPoint) -> bool:
    """Whether a double eigenvalue has one eigenvector, and so is not two separate bifurcations."""
    block, value = point.chart.present, system.critical_value(point.chart)
    shifted = point.jacobian[block][:, block] - value * np.eye(len(block))
    second_smallest = np.linalg.svd(shifted, compute_uv=False)[-2]
    return bool(second_smallest > _SECOND_NULL_VECTOR * np.abs(point.hessian[block]).max())


def _double_eigenvalue_kind(point: ChartPoint) -> str:
    """The name of a critical Jordan block: a 1:1 or 1:2 resonance in a map."""
    return "resonance" if point.chart.is_map else "bogdanov_takens"


def _degenerate_points(curve: Curve, system: BifurcationSystem) -> Iterator[SpecialPoint]:
    """Yield the points at which the normal form of a bifurcation curve fails."""
    if system.kind == "fold":
        for point in _smooth_zeros(curve, cusp_test):
            # A fold curve also turns where it touches a transcritical one.
            kind = "cusp" if steady_state_kind(point) == "fold" else "pitchfork"
            yield SpecialPoint(kind, point, system)
    for ending, point in curve.ends:
        if ending == "neutral_saddle":
            is_flip = curve.chart.is_map and system.critical_eigenvalues(point)[0].real < 0
            real_system = BifurcationSystem("flip" if is_flip else "fold", system.transverse)
            yield SpecialPoint(_double_eigenvalue_kind(point), point, real_system)
    if system.kind == "neimark_sacker":
        for angle in STRONG_RESONANCES:
            for point in _smooth_zeros(curve, functools.partial(_angle_test, system, angle)):
                yield SpecialPoint("resonance", point, system)
    if system.kind in ZERO_COEFFICIENT_KINDS:
        for point in _smooth_zeros(curve, functools.partial(_coefficient_test, system)):
            yield SpecialPoint(ZERO_COEFFICIENT_KINDS[system.kind], point, system)


def _smooth_zeros(curve: Curve, test: TestFunction) -> Iterator[ChartPoint]:
    return (zero.point for zero in find_zeros(curve, test) if zero.smooth)


def _angle_test(system: BifurcationSystem, angle: float, point: ChartPoint) -> TestValue:
    return TestValue(system.critical_angle(point) - angle, float(point.rate_tolerance()))


def _coefficient_test(system: BifurcationSystem, point: ChartPoint) -> TestValue:
    coefficient = cubic_coefficient_at(system, point)
    return TestValue(coefficient.value, coefficient.tolerance)
