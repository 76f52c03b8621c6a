"""Jang and Johnson (2009), "Dynamics of discrete-time larch budmoth population models"."""

from __future__ import annotations

import sys

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from report import RED, Report, labelled, main, points_of, spelled
from verdicts import between, sampled, within

import jaxsweep as js

LEAF, PARASITOID, HANDLING = "larch-leaf", "larch-parasitoid", "larch-parasitoid-handling"
NUMBER = {LEAF: 2, PARASITOID: 7, HANDLING: 17}
#: One list for every sweep, so that each model is compiled once.
MEASURES = ["regime", "lyapunov", "persistence", js.Orbit(samples=64)]
#: Nearer than this to a theorem's threshold of growth, a run is too short to tell.
MARGIN = 0.02
#: Model 7. For each (c, w): the flip, and each Neimark-Sacker point with its coefficient.
OSCILLATIONS = {
    (10, 0.1): ("102948.339991", [("1.43280363", "-0.17923")]),
    (10, 0.2): ("958.348993", [("1.59235745", "-0.11871"), ("136.50507516", "-0.00042157")]),
    (10, 0.25): ("368.903789", [("1.76798102", "-0.088373"), ("20.48392087", "-0.0028536")]),
    (10, 0.3): ("194.272667", [("2.32064543", "-0.050163"), ("5.12649010", "-0.015052")]),
    (10, 0.4): ("86.647225", []),
    (100, 0.4): ("89.968661", [("1.13571275", "-0.074414"), ("1.87760347", "-0.031103")]),
    (1000, 0.45): ("68.184540", [("1.02256206", "-0.081685"), ("1.35859121", "-0.049679")]),
    (10000, 0.49): ("56.872749", [("1.01273886", "-0.081584"), ("1.04981841", "-0.076605")]),
    (10000, 0.5): ("54.598148", []),
}


def cascades(report: Report) -> None:
    """Figures 1 to 3, and where their equilibria lose stability."""
    leaf, simple, handling = (js.bifurcations(model, {"lam": (1.01, 60)}) for model in NUMBER)
    invasion, flip = (points_of(leaf, kind, "lam").lam for kind in ("transcritical", "flip"))
    report.check("(2): moths invade at λ", invasion, "3.00000000", "3")
    report.check("(2): flip", flip, "24.83984307", between(22, 25))
    report.check("(2): flip, by inequality (5)", flip, "24.83984307", "25.62508010")
    doubled = js.bifurcations(LEAF, {"lam": (30, 45)}, period=2)
    report.check("(2): second flip", points_of(doubled, "flip", "lam").lam, "42.03749137")
    invasion = points_of(simple, "transcritical", "lam").lam
    report.check("(7): parasitoids invade at λ", invasion, "1.10517092")
    report.check("(7): flip", _inside(simple, "flip").lam, "19.91604350")
    report.check("(17): flip", _inside(handling, "flip").lam, "20.65360646", "16.5")
    for lam, number in ((10, "10.70326347"), (20, "11.99316580")):
        found = js.equilibria(HANDLING, {"lam": lam})
        alone = (found.equilibrium.sel(state="x") > 0) & (found.equilibrium.sel(state="y") == 0)
        growth = found.eigenvalue_real[alone].max()
        report.check(f"(17): reproduction number at λ={lam}", growth, number, "11.9932")
    found = js.equilibria(PARASITOID, {"lam": 3.20112})
    found = found.isel(branch=(found.equilibrium > 0).all("state"))
    determinant = np.prod((found.eigenvalue_real + 1j * found.eigenvalue_imag).values).real
    report.check("(7): det J at λ=3.20112", determinant, "0.32113653", "0.233978")

    # A whole number of turns of any cycle up to 10 steps long, which makes its exponent exact.
    lengths = {"transient": 5000, "duration": 10080}
    with report.figure("figures-1-to-3", 2, 3, panel=(3.6, 2.5), picture="jang-figures") as panels:
        for index, model in enumerate(NUMBER):
            ds = js.sweep(model, {"lam": "10:60:1001"}, measure=MEASURES, **lengths)
            report.keep(f"figure-{index + 1}", ds)
            for state, ax in zip(ds.state.values, panels[index::3], strict=True):
                js.plot(ds, "orbit", select={"state": state}, ax=ax)
            panels[index].set_title(f"Figure {index + 1}: model ({NUMBER[model]})")
            if model == LEAF:
                # The recomputation used the same steps of 0.05, and says "near".
                chaos = ds.lam[ds.lyapunov > 0][:1]
                report.check("(2): first positive exponent", chaos, within("49.85", 0.05))
                report.check("(2): exponent at λ=60", ds.lyapunov[-1], "-0.1065")


def _inside(diagram: xr.DataTree, kind: str) -> xr.Dataset:
    points = points_of(diagram, kind, "lam")
    return points.isel(point=(points.equilibrium > 0).all("state"))


def theorems(report: Report) -> None:
    """Persistence maps. The theorems say that a population lasts if it grows when rare."""
    lam = np.geomspace(0.5, 60, 160)
    with report.figure("persistence", 1, 3, panel=(3.6, 3.3)) as panels:
        for model, ax in zip(NUMBER, panels, strict=True):
            other, state = ("delta", "x") if model == LEAF else ("c", "y")
            over = {"lam": lam, other: np.geomspace(0.1, 30, 96)}
            ds = js.sweep(model, over, measure=MEASURES, max_duration=64_000).drop_dims("sample")
            fate = report.keep(f"persistence-{model}", ds).persistence.sel(state=state)
            if model == LEAF:  # Theorems 2.2 and 2.3
                growth = ds.lam / (ds.delta + 1)
            else:  # Theorems 3.2 to 3.4 and 3.8, which stop at ln λ = 2
                moths = np.log(ds.lam).clip(0)
                handling = js.load_model(model).params.get("s", 0)
                growth = (ds.c * moths / (1 + handling * moths)).where(moths < 2)
                ax.axvline(np.exp(2), color="black", ls=":")
            wrong = (growth > 1 + MARGIN) & ~labelled(fate, "persistent")
            wrong |= (growth < 1 - MARGIN) & ~labelled(fate, "extinct")
            report.check(f"({NUMBER[model]}): cells against the theorems", wrong.sum(), 0, 0)
            js.plot(ds, "persistence", select={"state": state}, ax=ax)
            ax.contour(lam, ds[other], growth.transpose(other, "lam"), [1], colors="black")
            ax.set_title(f"Model ({NUMBER[model]}): {state}, with the theorems' boundary")


def crash_and_cycles(report: Report) -> None:
    """The two claims about the parasitoid that do not stand."""
    with report.figure("parasitoid", 1, 3, panel=(3.6, 3.3), picture="jang-parasitoid") as panels:
        _crash(report, panels[:2])
        _conjecture(report, panels[2])


def _crash(report: Report, panels: list[Axes]) -> None:
    """The parasitoid is lost where it cannot grow when rare among the chaotic moths."""
    long = {"measure": "invasion", "duration": 250_000}
    paper = {PARASITOID: between(53, 55, "just under 55"), HANDLING: None}
    for model, crash, ax in zip(paper, ("50.30", "48.02"), panels, strict=True):
        ds = js.sweep(model, {"lam": "30:60:3001"}, measure="invasion", duration=50_000)
        rate = report.keep(f"invasion-{model}", ds).invasion_rate.sel(state="y")
        last = rate.lam[rate > 0].max().item()
        # Within a fringe of this width, the sign of the rate is sampling noise.
        report.check(f"({NUMBER[model]}): crash at λ", last, within(crash, 0.05), paper[model])
        js.plot(ds, "invasion_rate", select={"state": "y"}, ax=ax)
        ax.axvline(last, color=RED, ls="--")
        ax.set_title(f"Model ({NUMBER[model]}): parasitoids are lost above λ = {last:.1f}")
    stated = {50: ("0.223", 0.002), 52: ("-0.466", 0.003), 55: ("-0.283", 0.003)}
    ds = js.sweep(PARASITOID, {"lam": list(stated), "x": "0.5:3:42"}, **long)
    for lam, value in stated.items():
        mean = ds.invasion_rate.sel(lam=lam, state="y").mean()
        report.check(f"(7): invasion rate at λ={lam}", mean, sampled(*value))
    ds = js.sweep(HANDLING, params={"lam": 37}, **long)
    report.check("(17): invasion rate at λ=37", ds.invasion_rate.sel(state="y"), "-0.41736732")


def _conjecture(report: Report, ax: Axes) -> None:
    """The paper conjectures that model 7 has no Neimark-Sacker point for any 0 < w ≤ 1."""
    for (c, w), (flip, stated) in OSCILLATIONS.items():
        line = js.bifurcations(PARASITOID, {"lam": (1.001, 2e5)}, {"c": c, "w": w})
        found, case = _inside(line, "neimark_sacker"), f"(7), c={c}, w={w}"
        report.check(f"{case}: Neimark-Sacker points", found.lam.size, len(stated), 0)
        for index, (lam, coefficient) in enumerate(stated):
            point = found.isel(point=slice(index, index + 1))
            report.check(f"{case}: Neimark-Sacker at λ", point.lam, lam)
            report.check(
                f"{case}: its Lyapunov coefficient", point.lyapunov_coefficient, coefficient
            )
        report.check(f"{case}: flip", _inside(line, "flip").lam, flip)

    over = {"lam": "1.01:60:200:log", "w": "0:0.5:126"}
    patient = {"measure": MEASURES, "max_duration": 16_000}
    ds = js.sweep(PARASITOID, over, **patient).drop_dims("sample")
    curves = report.keep("curves", js.bifurcations(PARASITOID, {"lam": (1.01, 60), "w": (0, 0.5)}))
    onset = {"kind": "neimark_sacker"}
    js.plot(report.keep("conjecture", ds), "regime", curves=curves, select=onset, ax=ax)
    ax.set_title("Model (7): the region that was ruled out")
    # Over a million steps, the exponents here are 0.005 and 0.000.
    for w, regime in ((0.1, "chaotic"), (0.25, "quasiperiodic")):
        cell = js.sweep(PARASITOID, params={"lam": 3, "w": w}, **patient)
        report.check(f"(7), λ=3, w={w}: regime", spelled(cell.regime), regime, "fixed_point")

    # The top of the curve lies between its samples: fit a cubic there, and cut at its vertex.
    samples = curves["curves"].to_dataset()
    top = samples.isel(sample=samples.kind.values == onset["kind"]).sortby("w").tail(sample=4)
    vertex = np.polynomial.Polynomial.fit(top.lam, top.w, 3).deriv().roots()
    vertex = vertex[np.abs(vertex - top.lam.mean().item()).argmin()].real
    cut = js.bifurcations(PARASITOID, {"w": (0.2, 0.5)}, {"lam": vertex})
    highest = points_of(cut, "neimark_sacker", "w").w
    report.check("(7), c=10: largest w with a Neimark-Sacker point", highest, "0.31008368")


if __name__ == "__main__":
    sys.exit(main("jang_johnson", [cascades, theorems, crash_and_cycles]))
