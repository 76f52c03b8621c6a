"""`js.normal_form`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import xarray as xr

from jaxsweep.api.equilibria import list_equilibria
from jaxsweep.api.equilibrium_arguments import make_problem
from jaxsweep.api.equilibrium_results import attributes_for
from jaxsweep.bifurcation.compiled import Derivatives
from jaxsweep.bifurcation.normal_forms import cubic_coefficient, predict_oscillation
from jaxsweep.errors import JaxsweepError
from jaxsweep.inputs.model_file import ModelSource, load_model
from jaxsweep.models.boxes import Box

#: The points of the ellipse. The last is the first again.
_ELLIPSE_SAMPLES = 257


def normal_form(
    model: ModelSource, params: Mapping[str, float] | None = None, *, box: Box | None = None
) -> xr.Dataset:
    """Predict the oscillation about an equilibrium on or near a Neimark-Sacker or Hopf curve.

    Of all the equilibria in `box`, it takes the complex pair of eigenvalues that is nearest to
    neutral. The state is `equilibrium + z*q + conj(z*q)`, where the eigenvector `q` has length 1.
    The coefficient follows Kuznetsov, Elements of Applied Bifurcation Theory.

    Args:
        model: a `Map` or `Flow`, a name from the catalogue, or the path of a model file.
        params: values that replace the model's own.
        box: `(low, high)` for some states. Only the equilibria inside are considered.

    Returns:
        `equilibrium`, `angle`, `growth` (|λ| - 1 in a map, Re λ in a flow), `lyapunov_coefficient`,
        `criticality`, the eigenvector `q` as `eigenvector_real` and `eigenvector_imag`, and the
        predicted invariant `ellipse` with its `radius` |z|. The last two are NaN on the side of
        the curve that has no ellipse, and in a degenerate case.

    Raises:
        InputError: an argument is wrong, or the model is one that `js.equilibria` refuses.
        JaxsweepError: no equilibrium has complex eigenvalues.

    >>> form = js.normal_form("beverton-holt-herbivore", {"a": 2, "r": 2.58179807})
    >>> round(float(form.lyapunov_coefficient), 6), form.criticality.item()
    (-0.355659, 'supercritical')
    """
    loaded = load_model(model).with_values(params)
    problem, settings = make_problem(loaded, period=1, box=box, effort=None)
    is_map = loaded.kind == "map"
    state, eigenvalue = _pair_nearest_to_neutral(list_equilibria(problem), is_map)
    derivatives = Derivatives(problem.model, varied=(), period=1)
    _, jacobian, hessian = derivatives.taylor(state)
    coefficient = cubic_coefficient(jacobian, hessian, derivatives.third(state), eigenvalue, is_map)
    oscillation, q = predict_oscillation(coefficient, is_map), coefficient.eigenvector
    circle = oscillation.radius * np.exp(2j * np.pi * np.linspace(0, 1, _ELLIPSE_SAMPLES))
    return xr.Dataset(
        {
            "equilibrium": ("state", state),
            "angle": oscillation.angle,
            "growth": oscillation.growth,
            "lyapunov_coefficient": coefficient.value,
            "criticality": np.array(coefficient.criticality, object),
            "eigenvector_real": ("state", q.real),
            "eigenvector_imag": ("state", q.imag),
            "radius": oscillation.radius,
            "ellipse": (("sample", "state"), state + 2 * np.outer(circle, q).real),
        },
        coords={"state": np.array(loaded.states, object)},
        attrs=attributes_for(loaded, "normal_form", {"box": settings["box"]}),
    )


def _pair_nearest_to_neutral(
    found: xr.Dataset, is_map: bool
) -> tuple[Annotated[np.ndarray, "state"], complex]:
    """The equilibrium that has the complex pair nearest to neutral, and the pair's upper value."""
    values = found.eigenvalue_real.values + 1j * found.eigenvalue_imag.values
    if not (values.imag > 0).any():
        raise JaxsweepError(
            "no equilibrium has complex eigenvalues here; "
            "js.bifurcations finds the parameter values at which oscillations begin"
        )
    distance = np.abs(np.abs(values) - 1) if is_map else np.abs(np.cos(np.angle(values)))
    index = np.unravel_index(np.where(values.imag > 0, distance, np.inf).argmin(), values.shape)
    return found.equilibrium.values[index[0]], values[index]
