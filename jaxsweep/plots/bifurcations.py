"""Branch diagrams, and bifurcation curves by themselves or over a sweep's map."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from jaxsweep.errors import InputError, brief, unknown
from jaxsweep.plots import style

_COLOURS = {
    "fold": style.BLACK,
    "transcritical": style.GREEN,
    "pitchfork": style.PURPLE,
    "flip": style.BLUE,
    "neimark_sacker": style.VERMILION,
    "hopf": style.VERMILION,
    "stable": style.BLUE,
    "unstable": style.VERMILION,
    "neutral": style.GREEN,
}
_DASHES = {"unstable": "--", "subcritical": "--", "degenerate": ":", "neutral": ":"}
_PEOPLE = ("neimark", "sacker", "hopf", "chenciner", "bautin", "bogdanov", "takens")
#: A positive range whose ends are this far apart gets a logarithmic axis.
_WIDE_RANGE = 100
#: A branch that runs to infinity is cut where this share of the parameter's range is left,
_TAIL = 0.02
#: if showing it whole would stretch the axis by more than this.
_MOST_STRETCH = 4
_PANEL_HEIGHT = 1.9
#: Where a name may go, in points from what it names.
_OFFSETS = [(across, up) for up in (3, -3, 11, -11, 19, -19) for across in (3, -3)]
#: A branch whose leading rate is within this of 0 is neutral, as in a conservative model.
_NEUTRAL = 1e-9
#: Over less than this share of the range, it is only passing through a bifurcation.
_SLIVER = 1e-6
_HALO = [withStroke(linewidth=2.4, foreground="white")]


class _Stretch(NamedTuple):
    """Samples of one curve that are drawn alike."""

    samples: slice
    label: str
    look: dict[str, Any]


def plot_diagram(
    tree: xr.DataTree, *, state: str | Sequence[str] | None = None, ax: Axes | None = None
) -> Figure:
    """The branches of each `state` over one parameter, or the curves over two.

    Given `ax`, branches are those of the first state unless another is chosen.
    """
    curves, points, over = _parts(tree)
    if len(over) == 2 and state is not None:
        raise InputError("a diagram over two parameters shows no state; leave it out")
    x, *others = over
    ys = others or _states(curves, state, one=ax is not None)
    if ax is None:
        height = style.PANEL_HEIGHT + _PANEL_HEIGHT * (len(ys) - 1)
        width = 1.3 * style.PANEL_WIDTH
        figure, axes = style.new_figure(len(ys), width=width, height=height / len(ys), sharex=True)
    else:
        figure, axes = style.figure_of(ax), [ax]
    labels = style.stored(tree, "model").get("labels", {})
    stretches = list(_stretches(tree, curves, branches=not others))
    with style.styled():
        for panel, y in zip(axes, ys, strict=True):
            # Unfilled, the gaps of two dashed branches on one line would make a solid one.
            gaps = {} if others else {"gapcolor": panel.get_facecolor()}
            _draw(panel, curves, stretches, x, y, **gaps)
            panel.set(xscale=_scale(*over[x]), xlim=over[x], ylabel=labels.get(y, y))
            if others:
                panel.set(yscale=_scale(*over[y]), ylim=over[y])
            else:
                _cut_runaways(panel, curves, points, x, y)
            _mark(panel, points, _values(points, x), _values(points, y))
        axes[-1].set_xlabel(labels.get(x, x))
        looks = {each.label: each.look for each in stretches}
        handles = [Line2D([], [], label=label, **looks[label]) for label in sorted(looks)]
        style.legend_below(axes[-1], handles, columns=2)
        if ax is None:
            style.head(figure, tree, _notes(tree, curves))
    return figure


def overlay(ax: Axes, tree: xr.DataTree, x: str, y: str) -> None:
    """Lay a diagram over a panel whose axes are `x` and `y`, and leave its limits as they are.

    Over one parameter, that is its branches if the other axis is a state. Otherwise it is its
    points, at the value that the other parameter had.
    """
    curves, points, over = _parts(tree)
    fixed = style.stored(tree, "model").get("params", {})
    rest = [name for name in (x, y) if name not in over]
    known = [*fixed, *curves.state.values]
    if len(rest) != 2 - len(over) or not set(rest) <= set(known):
        raise InputError(
            f"the curves are over {' and '.join(over)}, and the map is over {x} and {y}; "
            "give js.bifurcations the map's parameters"
        )
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    with style.styled():
        if rest and rest[0] in fixed:
            points = points.assign({rest[0]: xr.full_like(points.angle, fixed[rest[0]])})
        else:
            stretches = list(_stretches(tree, curves, branches=bool(rest)))
            _draw(ax, curves, stretches, x, y, path_effects=_HALO)
            if not rest:  # The legend is the map's own, so curves are named where they lie.
                _name_curves(ax, curves, stretches, x, y)
        _mark(ax, points, _values(points, x), _values(points, y))


def of_kinds(tree: xr.DataTree, given: Any) -> xr.DataTree:
    """Only the curves and points of these kinds, and the points on those curves. Branches stay."""
    curves, points, over = _parts(tree)
    kinds = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    known = sorted({*map(str, curves.kind.values), *map(str, points.kind.values)})
    for kind in kinds:
        if kind not in known:
            raise unknown("kind", kind, known, "in this diagram")
    kept = np.isin(points.kind.values, kinds)
    if len(over) == 2:
        curves = curves.isel(sample=np.isin(curves.kind.values, kinds))
        kept |= np.isin(points.curve.values, curves.curve.values)
    part = tree.copy()
    part["curves"], part["points"] = curves, points.isel(point=kept)
    return part


def _parts(tree: Any) -> tuple[xr.Dataset, xr.Dataset, dict[str, Any]]:
    """The curves, the points, and the range of each varied parameter."""
    whole = isinstance(tree, xr.DataTree) and {"curves", "points"} <= set(tree.children)
    if not whole or "over" not in style.stored(tree, "settings"):
        raise InputError(f"expected a whole result of js.bifurcations, not {brief(tree)}")
    curves, points = (tree[name].to_dataset().compute() for name in ("curves", "points"))
    return curves, points, style.stored(tree, "settings")["over"]


def _states(curves: xr.Dataset, state: Any, one: bool) -> list[str]:
    known = [str(name) for name in curves.state.values]
    if state is None:
        return known[:1] if one else known
    chosen = list(state) if isinstance(state, list | tuple) and state else [state]
    for name in chosen:
        if name not in known:
            raise unknown("state", name, known)
    if one and len(chosen) > 1:
        raise InputError(f"one panel shows one state, not {len(chosen)}; choose one or omit ax")
    return chosen


def _values(table: xr.Dataset, name: str) -> np.ndarray:
    """A parameter in one column, or a state in a column for each point of a cycle."""
    if name not in table.state.values:
        return table[name].values[:, None]
    if "cycle" in table:
        return table.cycle.sel(state=name).values
    return table.equilibrium.sel(state=name).values[:, None]


def _stretches(tree: xr.DataTree, curves: xr.Dataset, branches: bool) -> Iterator[_Stretch]:
    """A special point is neither stable nor supercritical, so a step takes after its other end."""
    number, kind, stable, criticality = (
        curves[name].values for name in ("curve", "kind", "stable", "criticality")
    )
    is_map = style.stored(tree, "model").get("kind") == "map"
    values = curves.eigenvalue_real.values + 1j * curves.eigenvalue_imag.values
    excess = np.abs(values) - 1 if is_map else values.real - _NEUTRAL * np.abs(values)
    grows = (excess > _NEUTRAL * is_map).any(axis=1)
    varied, (low, high) = next(iter(style.stored(tree, "settings")["over"].items()))
    sliver = _SLIVER * (high - low)

    def step(i: int) -> tuple[Any, ...] | None:
        if number[i] != number[i + 1]:
            return None
        is_stable = bool(stable[i : i + 2].any())
        if branches:
            name = "stable" if is_stable else "unstable" if grows[i : i + 2].any() else "neutral"
            return name, "", False
        ends = [str(each) for each in criticality[i : i + 2]]
        meaning = next((each for each in ends if each.endswith("critical")), min(ends))
        return str(kind[i]), meaning, not is_stable

    for key, group in itertools.groupby(range(len(number) - 1), step):
        if key is not None:
            steps, (name, meaning, faint) = list(group), key
            samples = slice(steps[0], steps[-1] + 2)
            if name == "neutral" and np.ptp(curves[varied].values[samples]) < sliver:
                continue
            label = ", ".join(filter(None, [_words(name), meaning])) + " (already unstable)" * faint
            look = {
                "color": _COLOURS[name],
                "linestyle": _DASHES.get(meaning or name, "-"),
                "linewidth": 0.6 if faint else 1.4,
                "zorder": 2.1 if name == "stable" else 2,
            }
            yield _Stretch(samples, label, look)


def _draw(
    ax: Axes, curves: xr.Dataset, stretches: list[_Stretch], x: str, y: str, **extra: Any
) -> None:
    across, up = np.broadcast_arrays(_values(curves, x), _values(curves, y))
    moduli = style.stored(curves, "moduli")
    for samples, label, look in stretches:
        for pair in zip(across[samples].T, up[samples].T, strict=True):
            line = np.array(pair)
            if y in moduli:  # No line across the seam of an angle.
                jumps = np.flatnonzero(np.abs(np.diff(line[1])) > moduli[y] / 2)
                line = np.insert(line, jumps + 1, np.nan, axis=1)
            ax.plot(*line, label=label, **look, **extra)
    for number in np.unique(curves.curve.values[~curves.complete.values]):
        ends = np.flatnonzero(curves.curve.values == number)[[0, -1]]
        ax.plot(across[ends].ravel(), up[ends].ravel(), "x", color=style.GREY, markersize=5)


def _mark(ax: Axes, points: xr.Dataset, across: np.ndarray, up: np.ndarray) -> None:
    """A dot at each point, and its name beside the first of a cycle."""
    across, up = np.broadcast_arrays(across, up)
    for index, (xs, ys) in enumerate(zip(across, up, strict=True)):
        ax.plot(xs, ys, "o", markersize=4, color=style.BLACK, markerfacecolor="white", zorder=4)
        point = points.isel(point=index)
        words = _words(str(point.kind.values))
        if words == "resonance":
            turn = float(point.angle) / (2 * np.pi)
            words = f"1:{round(1 / turn) if turn > 0.1 else 1} resonance"
        _write(ax, words, xs[0], ys[0])


def _name_curves(ax: Axes, curves: xr.Dataset, stretches: list[_Stretch], x: str, y: str) -> None:
    """Each name once, half way along the longest stretch of it that can be seen."""
    best: dict[str, tuple[float, float, float]] = {}
    for samples, label, _ in stretches:
        xs, ys = curves[x].values[samples], curves[y].values[samples]
        places = (ax.transScale + ax.transLimits).transform(np.column_stack([xs, ys]))
        seen = (np.abs(places - 0.5) <= 0.5).all(axis=1)
        lengths = np.linalg.norm(np.diff(places, axis=0), axis=1) * seen[1:] * seen[:-1]
        if lengths.sum() > best.get(label, (0.0,))[0]:
            middle = np.searchsorted(lengths.cumsum(), lengths.sum() / 2)
            best[label] = (lengths.sum(), xs[middle], ys[middle])
    for label, (_, across, up) in best.items():
        _write(ax, label.replace(", ", ",\n").replace(" (", "\n("), across, up)


def _write(ax: Axes, words: str, x: float, y: float) -> None:
    """`words` beside a place: inside the panel, off other words, and if possible off the lines."""
    ax.autoscale_view()
    if any(each.get_text() == words and _same_place(ax, each, x, y) for each in ax.texts):
        return
    taken = [each.get_window_extent() for each in ax.texts]
    drawn = ax.transData.transform(np.vstack([each.get_xydata() for each in ax.lines]))
    note = ax.annotate(words, (x, y), (0, 0), textcoords="offset points", in_layout=False)
    note.set(fontsize=style.FONT_SIZE - 1, path_effects=_HALO, zorder=5)

    def cost(offset: tuple[int, int]) -> tuple[int, ...]:
        across, up = note.xyann = offset
        note.set(ha="left" if across > 0 else "right", va="bottom" if up > 0 else "top")
        box = note.get_window_extent()
        outside = 4 - ax.bbox.count_contains(box.corners())
        return box.count_overlaps(taken), outside, abs(up), box.count_contains(drawn)

    cost(min(_OFFSETS, key=cost))


def _same_place(ax: Axes, note: Any, x: float, y: float) -> bool:
    """Whether `note` names a place within a pixel, as when a symmetry doubles a point."""
    there, here = ax.transData.transform([getattr(note, "xy", (np.nan, np.nan)), (x, y)])
    return bool(np.abs(there - here).max() < 1)


def _cut_runaways(ax: Axes, curves: xr.Dataset, points: xr.Dataset, x: str, y: str) -> None:
    if curves.sizes["sample"] < 2:
        return
    values = _values(curves, y)
    travel = np.abs(np.diff(curves[x].values)) * (np.diff(curves.curve.values) == 0)
    if not travel.any():
        return
    weights = np.broadcast_to(travel[:, None], values[1:].shape)
    bulk = np.quantile(values[1:], [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
    kept = np.append(bulk, _values(points, y))
    if 0 < _MOST_STRETCH * np.ptp(kept) < np.ptp(values):
        margin = ax.margins()[1] * np.ptp(kept)  # type: ignore[index]
        ax.set_ylim(kept.min() - margin, kept.max() + margin)


def _scale(low: float, high: float) -> str:
    return "log" if 0 < _WIDE_RANGE * low <= high else "linear"


def _words(kind: str) -> str:
    joint = " " if kind in ("generalized_flip", "border_collision") else "-"
    return joint.join(word.title() if word in _PEOPLE else word for word in kind.split("_"))


def _notes(tree: xr.DataTree, curves: xr.Dataset) -> list[str]:
    period = style.stored(tree, "settings").get("period", 1)
    notes = [f"cycles of period {period}"] * (period > 1)
    if not curves.sizes["sample"]:
        notes.append("no curve was found")
    if not curves.complete.all():
        notes.append("× marks the ends of an unfinished curve")
    return notes
