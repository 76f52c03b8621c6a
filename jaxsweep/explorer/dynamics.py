"""What the window computes. Every number is a run-time argument, so each part compiles once."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
import xarray as xr

from jaxsweep.api.equilibria import equilibria
from jaxsweep.api.simulate import simulate
from jaxsweep.api.sweep import sweep
from jaxsweep.compiler.backends import CellFunction
from jaxsweep.errors import InputError
from jaxsweep.explorer.config import ExplorerConfig, GridAxes, NamedValues
from jaxsweep.explorer.drift import DriftingModel, Ramp, driftable

if TYPE_CHECKING:
    from jaxsweep.numerics.arrays import Scalar

#: The settings of a stored sweep that also shape a single orbit, and those that do not.
_STEPPING_SETTINGS = ("bound", "dtype", "rtol", "atol", "dt", "max_dt")
_SWEEP_SETTINGS = ("measure", "transient", "duration", "replicates", "max_steps", "max_duration")
#: A flow's orbit is drawn through this many points, which is several for each pixel of a panel.
_FLOW_SAMPLES = 4096
#: An adaptive orbit gives up after this many steps, so that a click never hangs the window.
_MAX_STEPS = 1_000_000
#: A map's portrait needs more points than its time plot can show apart, so it runs this many
#: durations.
_PORTRAIT_DURATIONS = 10
#: A drift takes this many durations each way, after one in which the orbit settles.
_DRIFT_DURATIONS = 20
#: Beside a slow drift any decay looks stiff, and the stiff method would have to be compiled.
#: Steps this short are quick, and leave that to the models that are stiff in themselves.
_MIN_DRIFT_STEPS = 50_000
#: With more states than these, the search would hold up each click.
_MAX_STATES_FOR_EQUILIBRIA, _MAX_STATES_FOR_BRANCHES = 6, 2
#: The parameter values at which the branches are sampled.
_BRANCH_CELLS = 128
#: The points at which XLA evaluates the right-hand side together: all those of a panel.
_RHS_TILE = 4096


class Dynamics:
    """The sweeps, orbits, equilibria and vector fields of the model that is explored.

    `params` always has a value for every numeric parameter, and `start` one for every state.

    Attributes:
        model: the model.
        has_equilibria, has_branches, can_drift: whether the model allows these computations.
        driftable: the parameters that a drift can move.
    """

    def __init__(self, config: ExplorerConfig) -> None:
        self.model = model = config.model
        states = len(model.states)
        is_searchable = not (model.uses_time or model.events or model.draws)
        self.has_equilibria = is_searchable and states <= _MAX_STATES_FOR_EQUILIBRIA
        self.has_branches = is_searchable and states <= _MAX_STATES_FOR_BRANCHES
        self.driftable = driftable(model)
        self.can_drift = bool(self.driftable)

        given = {name: value for name, value in config.settings.items() if value is not None}
        stepping = {name: given[name] for name in _STEPPING_SETTINGS if name in given}
        if model.is_stochastic:
            stepping["seed"] = config.seed
        self._sweep_settings = stepping | {k: given[k] for k in _SWEEP_SETTINGS if k in given}
        self._follow = given.get("follow")
        self._orbit_settings = dict(stepping)
        self._is_adaptive = model.kind == "flow" and not model.noise and "dt" not in given
        if model.kind == "flow":
            self._orbit_settings["samples"] = _FLOW_SAMPLES
        if self._is_adaptive:
            self._orbit_settings["max_steps"] = _MAX_STEPS

        no_noise = dict.fromkeys(model.noise, 0.0)
        self._deterministic = model.replace(noise={}, params={**model.params, **no_noise})
        self._spans = config.spans
        self._drifting = DriftingModel(model, config.spans) if self.can_drift else None
        self._compiled_rhs: CellFunction | None = None

    def sweep(self, axes: GridAxes, values: NamedValues, *, progress: bool = False) -> xr.Dataset:
        """Run a sweep with the settings of the one on show, and these parameters and states."""
        fixed = {name: value for name, value in values.items() if name not in axes}
        return sweep(
            self.model,
            axes,
            params={name: fixed[name] for name in self.model.constants if name in fixed},
            init={name: fixed[name] for name in self.model.states if name in fixed},
            follow=self._follow if self._follow in axes else None,
            progress=progress,
            **self._sweep_settings,
        )

    def orbit(self, params: NamedValues, start: NamedValues, duration: float) -> xr.Dataset:
        """The orbit from time 0 to `duration` at least."""
        if self.model.kind == "map" and len(self.model.states) > 1:
            duration *= _PORTRAIT_DURATIONS
        settings = self._orbit_settings
        return simulate(self.model, params=params, init=start, duration=duration, **settings)

    def equilibria(self, params: NamedValues, start: NamedValues) -> xr.Dataset | None:
        """The equilibria of the model without its noise, if it allows the search."""
        if not self.has_equilibria:
            return None
        with warnings.catch_warnings():
            # The window shows the result's own `warnings`.
            warnings.simplefilter("ignore", RuntimeWarning)
            return equilibria(self._deterministic.with_values(init=start), params)

    def branches(self, params: NamedValues, name: str) -> xr.Dataset | None:
        """The `stability` measure as one parameter goes through its span, if the model allows."""
        if not self.has_branches:
            return None
        others = {other: value for other, value in params.items() if other != name}
        over = {name: self._spans[name].sample(_BRANCH_CELLS)}
        return sweep(self._deterministic, over, params=others, measure="stability", threads=1)

    def rhs(
        self,
        params: NamedValues,
        states: Sequence[Annotated[np.ndarray, "point"]],
        t: Annotated[np.ndarray, "point"],
    ) -> Annotated[np.ndarray, "state point"]:
        """The right-hand sides without noise: a flow's rates, or a map's next states."""
        shared = {name: np.float64(value) for name, value in params.items()}
        points = [np.ravel(column).astype(float) for column in (t, *states)]
        if self._compiled_rhs is None:
            self._compiled_rhs = CellFunction(
                self._rhs_at_point, shared, points, tile=_RHS_TILE, warn=False
            )
        return np.reshape(self._compiled_rhs(shared, points), (len(states), *t.shape))

    def _rhs_at_point(
        self, params: Mapping[str, Scalar], point: Sequence[Scalar]
    ) -> Sequence[object]:
        t, *state = point
        return self.model.rhs(state, params, t)

    def drift(
        self, params: NamedValues, start: NamedValues, name: str, duration: float
    ) -> xr.Dataset:
        """The orbit as the parameter `name` goes up its span and back, with it as a coordinate."""
        if self._drifting is None or name not in self.driftable:
            raise InputError(f"{name} cannot drift, as a period or an event's time depends on it")
        leg = _DRIFT_DURATIONS * duration
        ramp = Ramp(name, self._spans[name], duration + leg, leg)
        settings = {"transient": duration, "duration": 2 * leg, **self._orbit_settings}
        if self._is_adaptive:
            max_dt = (duration + 2 * leg) / _MIN_DRIFT_STEPS
            settings["max_dt"] = min(max_dt, settings.get("max_dt", max_dt))
        ramp_params = self._drifting.params_for(ramp, params)
        orbit = simulate(self._drifting.model, params=ramp_params, init=start, **settings)
        return orbit.assign_coords({name: ("time", ramp.values_at(orbit["time"].values))})
