"""The explorer's window: what it currently shows, and what each event does to that."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import ParamSpec

import xarray as xr
from matplotlib.backend_bases import MouseButton, MouseEvent

from jaxsweep.errors import JaxsweepError, unknown_name_error
from jaxsweep.explorer import controls
from jaxsweep.explorer.branch_diagram import BranchDiagramPanel
from jaxsweep.explorer.config import ExplorerConfig, NamedValues, Span
from jaxsweep.explorer.dynamics import Dynamics
from jaxsweep.explorer.layout import lay_out_window
from jaxsweep.explorer.orbit_panels import MAX_ORBITS, OrbitPanels, ShownOrbit
from jaxsweep.explorer.parameter_map import ParameterMapPanel
from jaxsweep.explorer.view import zoom
from jaxsweep.models.initial_values import initial_values
from jaxsweep.plots import style
from jaxsweep.plots.metadata import failure_of

#: One notch of the wheel scales the view by this.
_ZOOM_PER_NOTCH = 0.7
#: The name of the duration's slider, which no parameter can have, and the factor that it reaches
#: to either side.
_DURATION_SLIDER, _DURATION_RATIO = "run length", 30
_HELP = "Click the map to choose parameters, and the portrait or a time plot to start an orbit."

_Arguments = ParamSpec("_Arguments")


class Explorer:
    """The window of `js.explore`.

    Attributes:
        figure: the Matplotlib figure.
        values, start: the parameters, and the states that the latest orbit started from.
        duration: the steps or the time in the time plots.
        equilibria, drift: the datasets on show, or None.
    """

    def __init__(self, config: ExplorerConfig, progress: bool = False) -> None:
        self._config, self._model, self._dynamics = config, config.model, Dynamics(config)
        self.values, self.start = dict(self._model.constants), initial_values(self._model)
        self.duration = config.duration
        self.equilibria: xr.Dataset | None = None
        self.drift: xr.Dataset | None = None
        self._branches: xr.Dataset | None = None
        self._orbits: list[ShownOrbit] = []
        self._shows_field = False
        first_map = config.result
        if first_map is None:
            first_map = self._dynamics.sweep(config.axes, self._all_values(), progress=progress)
        self._first_map = first_map
        with style.context():
            self._add_panels()
            self._add_controls()
            self._connect_figure()
            self.parameter_map.show(first_map, self._all_values())
            # Where the map is a cut through more axes, the sliders begin on that cut.
            fixed = self.parameter_map.fixed_params
            self.values |= {name: fixed[name] for name in fixed if name in first_map.coords}
            self._set_states(config.states)
            self.move_to({})
            self._precompile()

    @property
    def orbits(self) -> list[xr.Dataset]:
        """The orbits on show, the latest last."""
        return [orbit.samples for orbit in self._orbits]

    @property
    def result(self) -> xr.Dataset:
        """The sweep that the map shows."""
        return self.parameter_map.result

    def move_to(self, values: NamedValues) -> None:
        """Change some parameters and run the orbits again, or start one from new initial values."""
        for name in values:
            if name not in self._all_values():
                raise unknown_name_error("parameter or state", name, self._all_values())
        params = {name: values.get(name, old) for name, old in self.values.items()}
        start = {name: values.get(name, old) for name, old in self.start.items()}
        kept = self._orbits if start == self.start else []
        origins = [(orbit.start, orbit.start_time, orbit.number) for orbit in kept]
        # Computed first, so that values which the model refuses change nothing.
        self._orbits = [
            ShownOrbit(initial, time, number, self._dynamics.orbit(params, initial, self.duration))
            for initial, time, number in origins or [(start, 0.0, 0)]
        ]
        changed = {name for name in params if params[name] != self.values[name]}
        self.values, self.start = params, start
        self.equilibria = self._dynamics.equilibria(params, start)
        if changed - {self.branch_diagram.parameter}:
            self.drift = self._branches = None
        self._redraw(fit=True)

    def _all_values(self) -> dict[str, float]:
        return {**self.values, **self.start}

    def _add_panels(self) -> None:
        title = f"jaxsweep: {self._model.name or 'explorer'}"
        layout, dynamics = lay_out_window(title, len(self._config.states)), self._dynamics
        self.figure = layout.figure
        self.parameter_map = ParameterMapPanel(layout.parameter_map, self._config)
        self.branch_diagram = BranchDiagramPanel(layout.branch_diagram, self._model)
        layout.branch_diagram.set_visible(bool(self.values))
        if self.values:
            self.branch_diagram.add_legend(dynamics.has_branches, dynamics.can_drift)
        layout.time_plots[0].set_xlim(0, self.duration)
        self.orbit_panels = OrbitPanels(layout.portrait, layout.time_plots, dynamics)
        self._orbit_axes = (layout.portrait, *layout.time_plots)
        self.message = self.figure.text(0.03, 0.01, _HELP, parse_math=False)

    def _add_controls(self) -> None:
        shortest, longest = self.duration / _DURATION_RATIO, self.duration * _DURATION_RATIO
        shortest = max(shortest, 1) if self._model.kind == "map" else shortest
        # The map's own axes get the first sliders.
        spans = {name: self._config.spans[name] for name in self.parameter_map.axis_names}
        spans |= self._config.spans | {_DURATION_SLIDER: Span(shortest, longest, log=True)}
        self.sliders = controls.Sliders(self.figure, spans, self._handler(self._on_slide))
        buttons = [
            ("Field", self._toggle_field, True),
            ("Clear", self._clear, True),
            ("Drift", self._show_drift, self._dynamics.can_drift),
            ("Next parameter", self._next_parameter, len(self.values) > 1),
            ("Recompute", self._recompute_map, True),
            ("Whole map", lambda: self._show_map(self._first_map), True),
            ("Logarithms", self._toggle_logarithms, bool(self._model.populations)),
            ("Next states", self._next_states, len(self._model.states) > 1),
            ("More sliders", self.sliders.next_page, self.sliders.pages > 1),
        ]
        actions = {label: self._handler(action) for label, action, applies in buttons if applies}
        self.buttons = controls.add_buttons(self.figure, actions)

    def _connect_figure(self) -> None:
        figure, slider_axes = self.figure, [slider.ax for slider in self.sliders.by_name.values()]
        panels = [self.branch_diagram.ax, *self._orbit_axes, *slider_axes]
        figure.changing_artists = [*panels, self.parameter_map.marker, self.message]
        figure.cache_key, figure.before_draw = self._cache_key, self._redraw_background_if_moved
        figure.canvas.mpl_connect("button_press_event", self._handler(self._on_press))
        figure.canvas.mpl_connect("scroll_event", self._handler(self._on_scroll))

    def _cache_key(self) -> Hashable:
        """All that decides how the parameter map and the buttons look."""
        ax, switches = self.parameter_map.ax, (self._shows_field, self.orbit_panels.logarithms)
        view = ax.viewLim.bounds, ax.get_xscale(), ax.get_yscale()
        return self.parameter_map.version, view, switches

    def _precompile(self) -> None:
        """Compile what the buttons need now, so that they too answer at once."""
        if self._dynamics.can_drift:
            self._compute_drift()
        self._draw_background(field=True)
        self._redraw()

    def _handler(self, action: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
        """Wrap an event's action, so that an error is shown in the window, which stays open."""

        @functools.wraps(action)
        def handle(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
            try:
                with style.context():
                    action(*args, **kwargs)
            except JaxsweepError as error:
                self._redraw()
                self.message.set_text(f"error: {error}")
            if self.figure.stale:
                self.figure.canvas.draw_idle()

        return handle

    def _redraw(self, fit: bool = False) -> None:
        """Bring every panel and slider up to date, and if `fit` is true the orbits into view."""
        if fit:
            self.orbit_panels.fit(self._orbits, self.equilibria, self.duration)
        self.orbit_panels.draw_orbits(self._orbits, self.duration)
        self._draw_background(self._shows_field)
        if parameter := self.branch_diagram.parameter:
            if self._branches is None:
                self._branches = self._dynamics.branches(self.values, parameter)
            self.branch_diagram.draw(self.values[parameter], self._branches, self.drift)
        values = {**self._all_values(), _DURATION_SLIDER: self.duration}
        self.parameter_map.move_marker(values)
        for name in self.sliders.by_name:
            self.sliders.set_value(name, values[name])
        self.message.set_text(" ".join(self._warnings()) or _HELP)

    def _draw_background(self, field: bool) -> None:
        self.orbit_panels.draw_background(self.values, self.start, self.equilibria, field)

    def _redraw_background_if_moved(self) -> None:
        """After a zoom or a pan by any means, draw the curve and the field over the new view."""
        if self.orbit_panels.view_has_moved():
            self._draw_background(self._shows_field)

    def _warnings(self) -> list[str]:
        sentences = []
        runs = {"orbit": self.orbits[-1] if self._orbits else None, "drift": self.drift}
        for what, run in runs.items():
            if run is not None and (failure := failure_of(run)):
                sentences.append(f"The {what} ended as {failure}.")
        fixed = self.parameter_map.fixed_params
        if stale := [f"{k} = {value:g}" for k, value in fixed.items() if value != self.values[k]]:
            sentences.append(f"The map is for {', '.join(stale)}; Recompute follows the sliders.")
        if self.equilibria is not None and self.equilibria.attrs.get("warnings"):
            sentences.append(f"Equilibria: {self.equilibria.attrs['warnings']}.")
        return sentences

    def _on_press(self, event: MouseEvent) -> None:
        ax, x, y = event.inaxes, event.xdata, event.ydata
        is_ours = event.button == MouseButton.LEFT and not self.figure.canvas.widgetlock.locked()
        if ax is None or x is None or y is None or not is_ours:
            return
        if ax is self.parameter_map.ax:
            self.move_to(self.parameter_map.values_at(float(x), float(y)))
        elif ax is self.branch_diagram.ax:
            self.move_to({self.branch_diagram.parameter: float(x)})
        elif ax in self._orbit_axes:
            self._add_orbit(*self.orbit_panels.start_at(ax, x, y))

    def _add_orbit(self, changes: NamedValues, start_time: float) -> None:
        start = {**self.start, **changes}
        number = self._orbits[-1].number + 1 if self._orbits else 0
        samples = self._dynamics.orbit(self.values, start, self.duration)
        self._orbits = [*self._orbits, ShownOrbit(start, start_time, number, samples)][-MAX_ORBITS:]
        self.start = start
        self._redraw()

    def _on_scroll(self, event: MouseEvent) -> None:
        ax, x, y, factor = event.inaxes, event.xdata, event.ydata, _ZOOM_PER_NOTCH**event.step
        if ax is None or x is None or y is None:
            return
        on_map = ax is self.parameter_map.ax
        if on_map or ax is self.orbit_panels.portrait:
            zoom(ax, "x", x, factor)
        has_two_axes = on_map and len(self.parameter_map.axis_names) > 1
        if has_two_axes or ax in (self.branch_diagram.ax, *self._orbit_axes):
            zoom(ax, "y", y, factor)

    def _on_slide(self, name: str, value: float) -> None:
        if name == _DURATION_SLIDER:
            self.duration = round(value) if self._model.kind == "map" else value
            self.orbit_panels.time_plots[0].set_xlim(0, self.duration)
        self.move_to({} if name == _DURATION_SLIDER else {name: value})

    def _toggle_field(self) -> None:
        self._shows_field = not self._shows_field
        controls.highlight(self.buttons["Field"], self._shows_field)
        self._redraw()

    def _toggle_logarithms(self) -> None:
        panels = self.orbit_panels
        panels.logarithms = not panels.logarithms
        controls.highlight(self.buttons["Logarithms"], panels.logarithms)
        panels.set_states(panels.states)
        self._redraw(fit=True)

    def _clear(self) -> None:
        self._orbits, self.drift = [], None
        self.orbit_panels.set_states(self.orbit_panels.states)
        self._redraw()

    def _compute_drift(self) -> xr.Dataset:
        parameter = self.branch_diagram.parameter
        return self._dynamics.drift(self.values, self.start, parameter, self.duration)

    def _show_drift(self) -> None:
        self.drift = self._compute_drift()
        self._redraw()

    def _set_states(self, states: tuple[str, ...]) -> None:
        """Show these states. The branch diagram begins with the last mapped parameter to drift."""
        self.orbit_panels.set_states(states)
        if self.values:
            mapped = [name for name in self.parameter_map.axis_names if name in self.values]
            names = [*reversed(mapped), *self.values]
            first = next((name for name in names if name in self._dynamics.driftable), names[0])
            parameter = self.branch_diagram.parameter or first
            self.branch_diagram.set_axes(parameter, self._config.spans[parameter], states[0])

    def _next_states(self) -> None:
        names, second = self._model.states, self.orbit_panels.states[1]
        self._set_states((second, names[(names.index(second) + 1) % len(names)]))
        self._redraw(fit=True)

    def _next_parameter(self) -> None:
        names, diagram = list(self.values), self.branch_diagram
        parameter = names[(names.index(diagram.parameter) + 1) % len(names)]
        diagram.set_axes(parameter, self._config.spans[parameter], diagram.state)
        self.drift = self._branches = None
        self._redraw()

    def _recompute_map(self) -> None:
        self.message.set_text("Computing the map...")
        self.figure.canvas.draw()
        self.figure.canvas.flush_events()
        self._show_map(self._dynamics.sweep(self.parameter_map.axes_in_view(), self._all_values()))

    def _show_map(self, result: xr.Dataset) -> None:
        self.parameter_map.show(result, self._all_values())
        self._redraw()
