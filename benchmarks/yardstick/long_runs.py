"""Judge a cell by brute force: a very long run in Numba, in plain floats.

Each model is reduced to a map. A forced flow has its stroboscopic map, a flow with a reset the map
from one reset to the next, and any other flow the map from one peak of its first state to the next.
Flows are stepped by Dormand and Prince's pair of orders 5 and 4. The map is iterated until it
repeats, and otherwise a neighbouring orbit gives its exponent.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping

import numba
import numpy as np

from yardstick.textbook import Answer, Textbook

#: The most iterations of a map, and of a flow's return map.
_ITERATIONS = {"map": 4_000_000, "flow": 60_000}
#: The longest that any one stretch of a flow lasts.
_LONGEST_RUN = 1e6
#: An orbit repeats if it returns this nearly. A flow's steps are good to `_RTOL`.
_SAME = {"map": 1e-11, "flow": 1e-8}
_RTOL = 1e-11
#: A torus may return nearly after more laps than this, but seldom after fewer.
_SHORT_CYCLE = 20
_NUDGES = (1e-9, -1e-9, 1e-8)
#: A flow without a peak for this long is looked at, to see whether it has come to rest.
_LONGEST_LAP = 5000.0
#: A population is extinct if it stays below the first of these, and persistent if it passes the
#: second. The models' ranges keep troughs clear of underflow.
_GONE, _PRESENT = 1e-40, 1e-12
#: The neighbour starts this near, and is brought back only once it is so many times further off.
#: Bringing it back at every lap would turn the shear of a conservative torus into an exponent.
_NEIGHBOUR, _LEASH = 1e-9, 1e5
#: ln of the growth in each half of the last run: chaos has more than the first, and a torus less
#: than the second.
_CHAOS, _TORUS = 60.0, 30.0

_VECTOR = numba.float64[::1]
_SIGNATURE = numba.void(numba.float64, _VECTOR, _VECTOR, _VECTOR)
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_MAP, _STROBOSCOPE, _SECTION = range(3)


@numba.njit(inline="always")
def _where(condition, a, b):
    return a if condition else b


def _compiled(model: Textbook, texts: Iterable[str]) -> Callable:
    """A function that writes the values of these texts into its last argument."""
    lines = ["def f(t, _x, _p, _out):"]
    lines += [f" {name} = _x[{i}]" for i, name in enumerate(model.equations)]
    lines += [f" {name} = _p[{i}]" for i, name in enumerate(model.params)]
    for i, text in enumerate(texts):
        text = re.sub(r"\(1 - exp\(", "(-expm1(", text).replace("^", "**")
        lines.append(f" _out[{i}] = {text}")
    names = {**vars(math), "where": _where, "mod": np.mod, "sign": np.sign}
    exec("\n".join(lines), names)
    return numba.cfunc(_SIGNATURE, error_model="numpy")(names["f"])


@numba.njit(nogil=True, error_model="numpy")
def _step(f, t, x, p, h, floors, k, y):
    """Step from x to y, given the rates in k[0]. The result is the error over its tolerance."""
    for s in range(1, 7):
        for i in range(x.size):
            total = 0.0
            for j in range(s):
                total += _STAGES[s, j] * k[j, i]
            y[i] = x[i] + h * total
        f(t + _NODES[s] * h, y, p, k[s])
    worst = 0.0
    for i in range(x.size):
        total = 0.0
        for j in range(7):
            total += _ERROR[j] * k[j, i]
        ratio = abs(h * total) / (_RTOL * (max(abs(x[i]), abs(y[i])) + floors[i]))
        worst = max(worst, ratio) if ratio == ratio else 1e10
    return worst


@numba.njit(nogil=True, error_model="numpy")
def _lap(f, section, reset, way, lag, x, p, floors, peaks, k, y):
    """Apply the map to x, and give the time that it took. `peaks` gathers the largest sizes."""
    t, h, height = 0.0, 1e-3, k[7]
    if way == _MAP:
        while t < lag:
            f(t, x, p, y)
            for i in range(x.size):
                x[i] = y[i] if abs(y[i]) > 1e-290 or y[i] != y[i] else 0.0
                peaks[i] = max(peaks[i], abs(x[i]))
            t += 1
        return t
    f(t, x, p, k[0])
    section(t, x, p, height)
    before = height[0]
    while t < lag and h > 1e-14 and np.abs(x).max() < 1e20:
        h = min(h, lag - t)
        error = _step(f, t, x, p, h, floors, k, y)
        if error <= 1:
            section(t + h, y, p, height)
            arrived = way == _SECTION and before < 0 <= height[0]
            before, low = height[0], 0.0
            while arrived and h - low > 1e-14 * (h + t):
                _step(f, t, x, p, (low + h) / 2, floors, k, y)
                section(t, y, p, height)
                low, h = ((low + h) / 2, h) if height[0] < 0 else (low, (low + h) / 2)
            if arrived:
                _step(f, t, x, p, h, floors, k, y)
            t += h
            for i in range(x.size):
                x[i], k[0, i] = (
                    (y[i], k[6, i]) if abs(y[i]) > 1e-200 else (0.0, k[6, i] * (y[i] == 0))
                )
                peaks[i] = max(peaks[i], abs(x[i]))
            if arrived:
                y[:] = x
                reset(t, y, p, x)
                return t
        h *= min(4.0, max(0.1, 0.9 * (error + 1e-10) ** -0.2))
    return t


@numba.njit(nogil=True, inline="always")
def _gap(a, b, turn):
    return a - b - turn * np.rint((a - b) / turn) if turn else a - b


@numba.njit(nogil=True, error_model="numpy")
def _run(f, section, reset, way, lag, x, p, floors, turns, count, same, with_neighbour):
    """Iterate x in place, until it is back where it began or `count` is reached.

    It gives the laps and the time to that return, or 0 laps; each state's peak; and ln of the
    growth of the distance to a neighbouring orbit in each half.
    """
    k, y, peaks, growth = np.zeros((8, x.size)), x.copy(), np.zeros(x.size), np.zeros(2)
    first, time, unused = x.copy(), 0.0, x.copy()
    other = x + _NEIGHBOUR * (np.abs(x) + floors) * np.sin(1.0 + np.arange(x.size))
    for lap in range(count):
        time += _lap(f, section, reset, way, lag, x, p, floors, peaks, k, y)
        distance = 0.0
        for i in range(x.size):
            if not abs(x[i]) < 1e20:
                return -1, time, peaks, growth
            if turns[i]:
                x[i] %= turns[i]
            if peaks[i] > _GONE:
                distance = max(
                    distance, abs(_gap(x[i], first[i], turns[i])) / (abs(x[i]) + floors[i])
                )
        if distance < same:
            return lap + 1, time, peaks, growth
        if with_neighbour:
            _lap(f, section, reset, way, lag, other, p, floors, unused, k, y)
            length = 1e-300
            for i in range(x.size):
                y[i] = _gap(other[i], x[i], turns[i])
                length = max(length, abs(y[i]) / (abs(x[i]) + floors[i]) / _NEIGHBOUR)
            if not 1e-2 < length < _LEASH:
                growth[2 * lap // count] += math.log(length)
                other[:] = x + y / length
    return 0, time, peaks, growth


class LongRun:
    """The judge of one model's cells. Threads may share it."""

    def __init__(self, model: Textbook) -> None:
        self._model, rates = model, list(model.equations.values())
        section, changes = model.reset or (f"-({rates[0]})", {})
        new_values = [changes.get(name, name) for name in model.equations]
        self._functions = [_compiled(model, texts) for texts in (rates, [section], new_values)]
        self._way = _MAP if model.kind == "map" else _STROBOSCOPE if model.forcing else _SECTION
        self._floors = np.array(
            [1e-300 if x in model.populations else 1.0 for x in model.equations]
        )
        self._turns = np.array([model.angles.get(name, 0.0) for name in model.equations])

    def __call__(self, values: Mapping[str, float]) -> Answer:
        """The answer, unless a start that differs by little more than rounding gives another.

        After a chaotic transient, only that decides which of several attractors is reached.
        """
        first = self._judge(values, 0.0)
        for nudge in _NUDGES if first.regime in ("fixed_point", "periodic") else ():
            other = self._judge(values, nudge)
            is_same = np.isclose(other.period, first.period, rtol=1e-5, equal_nan=True)
            if not (is_same and other.regime == first.regime):
                return Answer(None)
        return first

    def _judge(self, values: Mapping[str, float], nudge: float) -> Answer:
        model, same = self._model, _SAME[self._model.kind]
        x = np.array([{**model.init, **values}[name] for name in model.equations], float)
        x *= 1 + nudge
        p = np.array([values[name] for name in model.params], float)
        lag = 1.0 if model.kind == "map" else _LONGEST_LAP
        lag = float(eval(model.forcing, {**vars(math), **values})) if model.forcing else lag

        def run(count: int, near: float, with_neighbour: bool = False) -> tuple:
            state = (x, p, self._floors, self._turns)
            return _run(*self._functions, self._way, lag, *state, count, near, with_neighbour)

        count, most = 16, _ITERATIONS[model.kind]
        while count < most / 2:
            laps, time, *_ = run(count, same)
            if model.kind == "flow" and not laps:
                most = min(_ITERATIONS["flow"], int(_LONGEST_RUN * count / time))
            if laps < 0:
                return Answer("diverged")
            # A chance return, or one beside a repeller, does not hold for long.
            # Beside a flip, two turns also return far more closely than one, at first.
            if laps and run(count + (2000 if model.kind == "map" else 20), 0)[0] == 0:
                again, period, peaks, _ = run(laps, 100 * same)
                if again > 0 and None not in self._fates(peaks).values():
                    return self._settled(x, p, again, period, peaks)
            count *= 2
        laps, _, peaks, growth = run(most, 0, with_neighbour=True)
        fates = {name: fate for name, fate in self._fates(peaks).items() if fate}
        if laps < 0:
            return Answer("diverged")
        # A very slow approach to a cycle returns nearly, and after the same laps each time.
        near = [run(most // 8, 1e4 * same)[0] for _ in range(3)]
        if near[0] and len(set(near)) == 1 and (near[0] < _SHORT_CYCLE or growth.min() > _CHAOS):
            return Answer(None, fates=fates)
        if growth.min() > _CHAOS:
            return Answer("chaotic", fates=fates)
        return Answer("quasiperiodic" if np.abs(growth).max() < _TORUS else None, fates=fates)

    def _fates(self, peaks: np.ndarray) -> dict[str, str | None]:
        return {
            name: "extinct" if peak < _GONE else "persistent" if peak > _PRESENT else None
            for name, peak in zip(self._model.equations, peaks, strict=True)
            if name in self._model.populations
        }

    def _settled(
        self, x: np.ndarray, p: np.ndarray, laps: int, period: float, peaks: np.ndarray
    ) -> Answer:
        """A fixed point if the equations leave x where it is, at any time; or else a cycle."""
        model, moves, image = self._model, 0.0, np.zeros_like(x)
        for t in range(64):
            _evaluate(self._functions[0], t if model.kind == "map" else t * 0.377, x, p, image)
            change = image - x if model.kind == "map" else image
            change = np.array(
                list(map(_gap, change, 0 * change, self._turns * (model.kind == "map")))
            )
            moves = max(
                moves, (np.abs(change) / (np.abs(x) + self._floors))[peaks > _GONE].max(initial=0)
            )
        fates = {name: fate for name, fate in self._fates(peaks).items() if fate}
        if moves < 1e-7:
            return Answer("fixed_point", 1 if model.kind == "map" else math.nan, fates)
        # The last traces of a slow spiral repeat as nearly as a cycle does.
        return Answer("periodic" if moves > 1e-4 or laps > 2 else None, period, fates)


@numba.njit
def _evaluate(f, t, x, p, out):
    f(float(t), x, p, out)
