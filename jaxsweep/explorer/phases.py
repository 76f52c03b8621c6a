"""The phase portrait and the time plots. One state has its rate curve or cobweb as a portrait."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxsweep.explorer.dynamics import Dynamics, Values
from jaxsweep.explorer.layers import STABLE, UNSTABLE, Layer, Limits, before_escape
from jaxsweep.plots import style
from jaxsweep.variables import Status

#: The right-hand side is taken on a square of this side, and every so many points get an arrow.
_SIDE, _ARROW_EVERY = 63, 3
#: Arrows in a panel's width, if they were laid end to end.
_ARROWS_ACROSS = 30
_COBWEB_STEPS = 100
#: A rate curve is shown to this multiple of its largest value between equilibria.
_RATE_ROOM = 3.0
#: An equilibrium this many times further out than any orbit is left out of view.
_REMOTE = 100.0
_COLOURS = style.PALETTE[:6]


class Trace(NamedTuple):
    """An orbit on show. In the time plots it is drawn from `time` on."""

    start: Values
    time: float
    number: int
    orbit: xr.Dataset

    @property
    def colour(self) -> str:
        return _COLOURS[self.number % len(_COLOURS)]


class Phases:
    """`times` has a panel for each of the one or two `states` on show."""

    def __init__(self, portrait: Axes, times: Sequence[Axes], dynamics: Dynamics) -> None:
        self.portrait, self.times, self._dynamics = portrait, times, dynamics
        self._model, self._is_map = dynamics.model, dynamics.model.kind == "map"
        self.states: tuple[str, ...] = ()
        self.logarithms = False
        self._covered = self._view()
        self._orbits, self._background = Layer(), Layer()
        self._across, self._up = Limits(portrait, "x"), Limits(portrait, "y")
        self._heights = [Limits(ax, "y") for ax in times]
        times[-1].set_xlabel("step" if self._is_map else "time")
        kind = "cobweb" if self._is_map else "rate curve"
        portrait.set_title("phase portrait" if len(times) > 1 else kind, loc="left", y=1)

    def show_states(self, states: tuple[str, ...]) -> None:
        """Label the panels for these states, and let them fit their contents again."""
        self.states, first = states, states[0]
        labels = [self._model.labels.get(name, name) for name in states]
        outcome = f"next {first}" if self._is_map else f"d{first}/dt"
        self.portrait.set(xlabel=labels[0], ylabel=labels[1] if len(states) > 1 else outcome)
        for ax, name, label in zip(self.times, states, labels, strict=True):
            ax.set_ylabel(f"log10 {name}" if self._is_logged(name) else style.wrapped(label, 16))
        for limits in (self._across, self._up, *self._heights):
            limits.release()

    def _is_logged(self, name: str) -> bool:
        return self.logarithms and name in self._model.populations

    def _column(self, name: str) -> str:
        return f"log10_{name}" if self._is_logged(name) else name

    def clicked(self, ax: Axes, x: float, y: float) -> tuple[dict[str, float], float]:
        """The states that a click gives values to, and the time at which it starts them."""
        time = 0.0
        if ax is self.portrait:
            found = dict(zip(self.states, (x, y), strict=False))
        else:
            name = self.states[self.times.index(ax)]
            found = {name: 10 ** min(y, 300) if self._is_logged(name) else y}
            # Only without forcing is an orbit from a later time the same orbit, shifted.
            if not self._model.uses_time:
                time = max(0.0, round(x) if self._is_map else x)
        populations = self._model.populations
        return {k: float(max(v, 0) if k in populations else v) for k, v in found.items()}, time

    def fit(self, traces: Sequence[Trace], equilibria: xr.Dataset | None, duration: float) -> None:
        """Bring the orbits and the equilibria into view."""
        for index, name in enumerate(self.states):
            resting = _resting(equilibria, name)
            paths = [
                each[name].values
                if each["status"] == Status.OK
                else before_escape(each[name].values, resting)
                for each in (trace.orbit for trace in traces)
            ]
            size = max([1.0, *(np.abs(path).max(initial=0) for path in paths)])
            near = resting[np.abs(resting) <= _REMOTE * size]
            parts = [*paths, near, self._model.ranges.get(name, ())]
            floor = 0.0 if name in self._model.populations else -np.inf
            # One state's portrait shows what lies beyond the orbit, so it needs more room.
            margin = 0.08 if len(self.states) > 1 else 0.2
            (self._across, self._up)[index].fit(parts, margin, floor=floor)
            if self._is_logged(name):
                early = [trace.orbit.sel(time=slice(duration)) for trace in traces]
                self._heights[index].fit([each[self._column(name)].values for each in early])
            else:
                self._heights[index].fit(
                    paths if len(self.states) > 1 else parts, margin, floor=floor
                )

    def draw_orbits(self, traces: Sequence[Trace], duration: float) -> None:
        layer = self._orbits
        layer.clear()
        for trace in traces:
            look: dict[str, Any] = {"color": trace.colour, "linewidth": 0.9}
            early = trace.orbit.sel(time=slice(duration))
            for ax, name in zip(self.times, self.states, strict=True):
                time, values = early["time"].values + trace.time, early[self._column(name)].values
                layer.plot(ax, time, values, marker="." if self._is_map else "", **look)
            x, y = self._path(trace.orbit)
            if self._is_map and len(self.states) > 1:
                look |= {"linestyle": "none", "marker": ".", "markersize": 2.5}
            elif not self._is_map and len(self.states) == 1:
                look["linewidth"] = 3
            layer.plot(self.portrait, x, y, **look)
            layer.plot(self.portrait, x[:1], y[:1], "s", color=trace.colour, markersize=5)

    def _path(self, orbit: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        x = orbit[self.states[0]].values
        if len(self.states) > 1:
            return x, orbit[self.states[1]].values
        if not self._is_map:
            return x, np.zeros_like(x)
        corners = np.repeat(x[: _COBWEB_STEPS + 1], 2)
        return corners[:-1], corners[1:]

    def draw_background(
        self, values: Values, start: Values, equilibria: xr.Dataset | None, field: bool
    ) -> None:
        """The equilibria, one state's curve and, if asked for, the direction field."""
        self._background.clear()
        if len(self.states) == 1:
            self._draw_curve(values, _resting(equilibria, self.states[0]))
        if field and len(self.states) > 1:
            self._draw_field(values, start)
        elif field and not self._is_logged(self.states[0]):
            self._draw_slopes(values)
        if equilibria is not None:
            self._draw_equilibria(equilibria)
        self._covered = self._view()

    def _view(self) -> tuple[Any, ...]:
        return tuple(ax.viewLim.bounds for ax in (self.portrait, self.times[0]))

    def view_has_moved(self) -> bool:
        """Whether the background was drawn for other limits than the panels have now."""
        return self._view() != self._covered

    def _draw_equilibria(self, equilibria: xr.Dataset) -> None:
        x, stable = _resting(equilibria, self.states[0]), equilibria["stable"].values.astype(bool)
        y = _resting(equilibria, self.states[-1]) * (self._is_map or len(self.states) > 1)
        for label, mask, look in (("stable", stable, STABLE), ("unstable", ~stable, UNSTABLE)):
            look = {**look, "markersize": 6, "zorder": 3, "label": label}
            self._background.plot(self.portrait, x[mask], y[mask], **look)
        if len(self.states) == 1 and not self._is_logged(self.states[0]):
            ax = self.times[0]
            for level, attracts in zip(x, stable, strict=True):
                look = {"color": style.GREY, "linewidth": 0.7, "zorder": 1}
                look |= {"linestyle": "-" if attracts else "--"}
                self._background.plot(
                    ax, [0, 1], [level, level], transform=ax.get_yaxis_transform(), **look
                )

    def _along(self, name: str, ends: tuple[float, float], count: int) -> np.ndarray:
        low, high = ends
        return np.linspace(max(low, 0) if name in self._model.populations else low, high, count)

    def _draw_curve(self, values: Values, resting: np.ndarray) -> None:
        ends = self.portrait.get_xlim()
        x = self._along(self.states[0], ends, _SIDE**2)
        (y,) = self._dynamics.rates(values, [x], np.zeros_like(x))
        level = ends if self._is_map else (0, 0)
        self._background.plot(self.portrait, ends, level, color=style.GREY, linewidth=0.7, zorder=1)
        self._background.plot(self.portrait, x, y, color=style.BLACK, linewidth=1.1, zorder=1)
        # Far from its equilibria the rate is so large that it would flatten the part between them.
        inner = y[len(y) // 10 : -len(y) // 10]
        between = y[(resting.min(initial=np.inf) < x) & (x < resting.max(initial=-np.inf))]
        if reach := _RATE_ROOM * np.abs(between[np.isfinite(between)]).max(initial=0):
            inner = np.clip(inner, -reach, reach)
        self._up.fit([ends] if self._is_map else [inner, 0], 0 if self._is_map else 0.15)

    def _draw_field(self, values: Values, start: Values) -> None:
        ax, (first, second) = self.portrait, self.states
        sides = self._along(first, ax.get_xlim(), _SIDE), self._along(second, ax.get_ylim(), _SIDE)
        x, y = (mesh.ravel() for mesh in np.meshgrid(*sides))
        states = {name: np.full_like(x, start[name]) for name in self._model.states}
        states |= {first: x, second: y}
        rates = self._dynamics.rates(values, list(states.values()), np.zeros_like(x))
        u, v = (rates[list(states).index(k)] - self._is_map * states[k] for k in self.states)
        self._arrows(ax, x, y, u, v)
        if not self._is_map and len(states) == 2:
            for rate, colour in ((u, style.GREEN), (v, style.PURPLE)):
                if (rate > 0).any() and (rate < 0).any():
                    look: Any = {"colors": colour, "linewidths": 0.8, "linestyles": "--"}
                    nullcline = ax.contour(*sides, rate.reshape(_SIDE, _SIDE), [0], **look)
                    self._background.artists.append(nullcline)

    def _draw_slopes(self, values: Values) -> None:
        ax = self.times[0]
        heights = self._along(self.states[0], ax.get_ylim(), _SIDE)
        t, x = (mesh.ravel() for mesh in np.meshgrid(np.linspace(*ax.get_xlim(), _SIDE), heights))
        (rate,) = self._dynamics.rates(values, [x], t)
        self._arrows(ax, t, x, np.ones_like(t), rate - self._is_map * x)

    def _arrows(self, ax: Axes, *columns: np.ndarray) -> None:
        """Arrows of one length on the screen, since speeds differ by many orders."""
        every = slice(1, None, _ARROW_EVERY)
        x, y, u, v = (each.reshape(_SIDE, _SIDE)[every, every] for each in columns)
        box = ax.get_window_extent()
        with np.errstate(all="ignore"):
            u, v = u * box.width / ax.viewLim.width, v * box.height / ax.viewLim.height
            u, v = np.ma.masked_invalid([u, v] / np.hypot(u, v))
        look: Any = {"color": style.GREY, "pivot": "middle", "zorder": 1, "width": 1 / box.width}
        length = box.width / min(box.width, 1.5 * box.height) * _ARROWS_ACROSS
        self._background.artists.append(ax.quiver(x, y, u, v, scale=length, headwidth=4, **look))


def _resting(equilibria: xr.Dataset | None, name: str) -> np.ndarray:
    return np.array([]) if equilibria is None else equilibria["equilibrium"].sel(state=name).values
