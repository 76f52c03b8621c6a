"""Kang and Armbruster (2011), "Noise and seasonal effects on the dynamics of plant-herbivore
models with monotonic plant growth functions"."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from report import GREY, RED, Report, labelled, main, points_of, spelled, threshold
from verdicts import between, sampled, within

import jaxsweep as js

EXACT, NOISY = "beverton-holt-herbivore", "beverton-holt-herbivore-noisy"
HOLLING, RICKER = "holling-herbivore", "ricker-herbivore"
#: With no populations listed, the equations are computed as typed, in plain float64.
PLAIN = js.load_model(EXACT).replace(populations=[])
BURSTS = js.Bursts("H", threshold=0.1, quiet=0.01)
#: One list for the sweeps of each model, so that each is compiled once.
FATES = ["regime", "lyapunov", "persistence"]
#: Table 1 at q=2, K=5, w=4, c=0.5, b=2: the largest equilibrium, and the printed formula's value.
PLANTS = {
    "logistic": (5, 5),
    "ricker": (5, 5),
    "gompertz": (np.e - 1, 5),
    "beverton-holt": (6, 6),
    "power": (3**0.5, 3**0.5),
    "hassell": (1, 1),
    "maynard-smith": (6**0.5, 2),
    "holling": (2 + 3**0.5, 2 + 3**0.5),
}
#: For each a, the smallest r at which plain float64 loses the herbivore within 2000 steps.
COLLAPSE = {0.5: 27.275, 1: 13.288, 2: 6.643, 3: 4.589, 3.95: 3.593}
#: Table 2. For each ω: the printed period; then means and their standard errors, of the period
#: with noise on H, of the resident ratio there, and of the period with noise on both P and H.
NOISE = {
    1e-2: ("8", ("12.626", 0.005), ("0.4004", 0.0009), ("7.172", 0.003)),
    1e-3: ("10", ("14.555", 0.006), ("0.7017", 0.0004), ("9.533", 0.003)),
    1e-4: ("12", ("15.674", 0.005), ("0.7335", 0.0002), ("11.918", 0.004)),
    1e-5: ("14", ("16.625", 0.006), ("0.7522", 0.0002), ("14.286", 0.004)),
    1e-6: ("17", ("17.558", 0.006), ("0.7631", 0.0002), ("16.495", 0.004)),
    1e-7: ("19", ("18.537", 0.007), ("0.7764", 0.0002), ("18.165", 0.004)),
}


def plants(report: Report) -> None:
    """Table 1."""
    for number, (name, values) in enumerate(PLANTS.items(), 1):
        found = js.equilibria(f"plant-{name}").equilibrium.max()
        report.check(f"Table 1, model {number}: equilibrium", found, *(f"{v:.8f}" for v in values))


def _beside_equilibrium(model: str, r: np.ndarray, a: float, line: xr.DataTree) -> dict[str, Any]:
    """A table of starts at (1.01 P*, H*), read from a branch of equilibria over r."""
    branch = line["curves"].to_dataset()
    branch = branch.isel(sample=(branch.equilibrium > 0).all("state")).sortby("r")
    plant, herbivore = (np.interp(r, branch.r, each) for each in branch.equilibrium.values.T)
    return {"r": r, "a": np.full_like(r, a), "P": 1.01 * plant, "H": herbivore}


def onsets(report: Report) -> None:
    """Where the herbivore enters, and where it starts to cycle."""
    stated = {
        EXACT: ("1.50000000", "2.58179807", "-0.35565856", between(2.5, 2.7)),
        HOLLING: ("2.11845070", "2.88931028", "-0.26911052", between(2.5, 3.5)),
    }
    for model, (enters, cycles, coefficient, paper) in stated.items():
        line = report.keep(f"branches-{model}", js.bifurcations(model, {"r": (1.1, 4)}))
        report.check(f"{model}: enters at r", points_of(line, "transcritical", "r").r, enters)
        point = points_of(line, "neimark_sacker", "r")
        report.check(f"{model}: Neimark-Sacker at r", point.r, cycles, paper)
        report.check(f"{model}: Lyapunov coefficient", point.lyapunov_coefficient, coefficient)


def collapse(report: Report) -> None:
    """Figure 4(a). Its "collapse curve" is rounding error, and it hides chaos."""
    for a, stated in COLLAPSE.items():
        line = js.bifurcations(EXACT, {"r": (1.1, 40)}, {"a": a})
        r = points_of(line, "neimark_sacker", "r").r.item() * 1.001 ** np.arange(1, 1600)
        cells = {"points": _beside_equilibrium(EXACT, r, a, line), "transient": 0}
        lost = js.sweep(PLAIN, measure=["lyapunov", "summary"], **cells).state_final.sel(state="H")
        # The recomputation scanned r in steps of 1%.
        first = r[lost.values == 0][:1]
        report.check(f"plain float64, a={a}: collapse at r", first, within(str(stated), stated / 100))

    over = {"r": "1.1:12:480", "a": "0.1:5:320"}
    lengths = {"transient": 500, "duration": 1500}
    plain = js.sweep(PLAIN, over, measure=["lyapunov", "summary"], **lengths)
    exact = js.sweep(EXACT, over, measure=FATES, **lengths)
    report.keep("plain", plain), report.keep("exact", exact)
    invades = exact.a * (exact.r - 1) > 1
    lost = invades & (plain.state_final.sel(state="H") == 0)
    extinct = invades & labelled(exact.persistence.sel(state="H"), "extinct")
    report.check("exact map: cells extinct against Corollary 5.2", extinct.sum(), 0, 0)
    curves = js.bifurcations(EXACT, {"r": (1.1, 12), "a": (0.1, 5)})
    with report.figure("figure-4a", 1, 2, panel=(5, 4), picture="readme") as panels:
        for ds, ax in zip((plain, exact), panels, strict=True):
            js.plot(ds, "lyapunov", limits={"lyapunov": (-0.15, 0.15)}, curves=curves, ax=ax)
        panels[0].contourf(plain.r, plain.a, lost.T, [0.5, 1.5], colors="black", zorder=1.5)
        panels[0].set_title("Plain float64")
        panels[1].set_title("jaxsweep")


def chaos(report: Report) -> None:
    """The paper says that the Beverton-Holt model has nothing more complicated than a cycle."""
    long = {"measure": [*FATES, BURSTS], "transient": 10_000, "duration": 10**6}
    cells = {"r": [3] + [4.55] * 127, "a": [2] + [3.95] * 127, "P": np.linspace(0.5, 1.5, 128)}
    ds = report.keep("chaos", js.sweep(EXACT, points=cells, **long)).sel(state="H")
    curve, outbreaks = ds.isel(point=0), ds.isel(point=slice(1, None))
    report.check("a=2, r=3: regime", spelled(curve.regime), "quasiperiodic", "quasiperiodic")
    report.check("a=2, r=3: log10 of the lowest H", curve.log10_min, "-1.62149073")
    report.check("a=2, r=3: steps a turn", curve.burst_period, "9.30764")
    case = "a=3.95, r=4.55"
    report.check(f"{case}: regime", spelled(outbreaks.regime[0]), "chaotic", "quasiperiodic")
    report.check(f"{case}: exponent", outbreaks.lyapunov.mean(), sampled("0.07098", 4e-5))
    report.check(f"{case}: outbreak period", outbreaks.burst_period.mean(), sampled("36.596", 0.006))
    # Two recomputations gave -32.467 and -32.468.
    report.check(f"{case}: log10 of the lowest H", outbreaks.log10_min.min(), within("-32.468", 1e-3))


def _dots(ax: Any, model: str, label: str, init: Any = None, transient: int = 2000, **params: float) -> None:
    orbit = js.simulate(model, params=params, init=init, transient=transient, duration=2000)
    still = np.ptp(orbit.P.values) < 1e-3
    ax.plot(orbit.P, orbit.H, "o", ms=4 if still else 1, mew=0, label=label)
    ax.set(xlabel="plants P", ylabel="herbivores H")


def _lost(model: str, **cells: Any) -> xr.DataArray:
    ds = js.sweep(model, measure="persistence", transient=10**6, **cells)
    return labelled(ds.persistence.sel(state="H"), "extinct")


def attractors(report: Report) -> None:
    """Figures 2, 3, 4(b) and 7: invariant curves, a heteroclinic point and a crisis."""
    line = js.bifurcations(HOLLING, {"r": (1.1, 4)})
    broken = threshold(lambda r: _lost(HOLLING, points=_beside_equilibrium(HOLLING, r, 0.71, line)), 3.49, 3.5)
    report.check("Holling: heteroclinic at r", broken, between(3.4981576, 3.4981590), "3.5")
    crisis = threshold(lambda r: _lost(RICKER, over={"r": r}), 3.8, 3.86)
    report.check("Ricker: crisis at r", crisis, "3.8425", between(3.8, 3.85))

    with report.figure("attractors", 2, 2, panel=(4.2, 3.3), picture="kang-attractors") as panels:
        second, third, fourth, seventh = panels
        for r in (2.5, 3, 3.3, 3.498):
            _dots(second, HOLLING, f"r = {r}", {"P": 1, "H": 0.7}, r=r)
        for r in (2.5, 2.7, 2.8, 3):
            _dots(third, EXACT, f"r = {r}", r=r)
        second.legend(markerscale=2), third.legend(markerscale=2)
        second.set_title("Figure 2: Holling III, a = 0.71")
        third.set_title("Figure 3: Beverton-Holt, a = 2")

        plane = {"r": (2, 5), "a": (0.2, 1.2)}
        r, a = (np.linspace(*ends, 160) for ends in plane.values())
        ds = js.sweep(HOLLING, {"r": r, "a": a}, init={"P": 1, "H": 0.7}, measure="persistence")
        curves = js.bifurcations(HOLLING, plane)
        js.plot(report.keep("holling", ds), "persistence", select={"state": "H"}, curves=curves, ax=fourth)
        fourth.plot(broken, 0.71, "k*")
        fourth.set_title("Figure 4(b): the star is the heteroclinic point")

        over = {"P": "0.005:2:200", "H": "0.005:5:200"}
        ds = report.keep("basins", js.sweep(RICKER, over, measure="persistence"))
        lost = labelled(ds.persistence.sel(state="H"), "extinct")
        seventh.pcolormesh(ds.P, ds.H, lost.T, cmap=ListedColormap(["white", "#DDDDDD"]))
        _dots(seventh, RICKER, "")
        seventh.set_title("Figure 7: Ricker; from a grey start, H is lost")


def noise(report: Report) -> None:
    """Table 2 and Figures 5 and 6, with (5.11) mended: as printed, it gives no bursts."""
    omega = np.array(list(NOISE))
    runs = {"measure": BURSTS, "transient": 100, "duration": 1000, "replicates": 1000, "seed": 1}
    herbivore = report.keep("noise-on-H", js.sweep(NOISY, {"omega": omega}, **runs))
    both = js.sweep(NOISY, points={"omega": omega, "omega_plant": omega}, **runs)
    report.keep("noise-on-both", both)
    for index, (printed, period, ratio, with_plants) in enumerate(NOISE.values()):
        one, case = herbivore.isel(omega=index).mean("replicate"), f"ω={omega[index]:g}"
        report.check(f"{case}: period", one.burst_period, sampled(*period), printed)
        about = between(0.7, 0.9, "about 0.8")
        report.check(f"{case}: resident ratio", one.resident_ratio, sampled(*ratio), about)
        mean = both.burst_period.isel(point=index).mean()
        report.check(f"{case}: period, with noise on P too", mean, sampled(*with_plants), printed)

    wide = js.sweep(NOISY, {"omega": "1e-15:1e-2:27:log"}, **{**runs, "replicates": 50})
    orbit = js.simulate(NOISY, params={"omega": 0.01}, duration=200, seed=1)
    with report.figure("noise", 1, 3, panel=(3.6, 2.8)) as (fifth, sixth, table):
        js.plot(orbit, "H", bursts=BURSTS, ax=fifth)
        js.plot(report.keep("figure-6", wide), "resident_ratio", ax=sixth)
        table.semilogx(omega, herbivore.burst_period.mean("replicate"), "o-", label="noise on H")
        table.semilogx(omega, both.burst_period.mean("replicate"), "o-", label="on P and H")
        table.semilogx(omega, [float(row[0]) for row in NOISE.values()], "k+", ms=8, label="paper")
        table.set(xlabel="noise amplitude ω", ylabel="mean burst period", title="Table 2")
        table.legend()
        fifth.set_title("Figure 5: ω = 0.01")
        sixth.set_title("Figure 6")


if __name__ == "__main__":
    sys.exit(main("kang_armbruster", [plants, onsets, collapse, chaos, attractors, noise]))
