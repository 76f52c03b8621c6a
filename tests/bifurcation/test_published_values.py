"""Bifurcations of the catalogue's models, against 40-digit recomputations and closed forms."""

import numpy as np
import pytest
from pytest import approx

import jaxsweep as js

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
slow = pytest.mark.slow


def of_kind(table, kind):
    table = table.to_dataset()
    return table.isel({table.kind.dims[0]: table.kind.values == kind})


def test_beverton_holt_herbivore():
    tree = js.bifurcations("beverton-holt-herbivore", {"r": (1.1, 6)}, {"a": 2})
    points, curves = tree["points"], tree["curves"]
    assert points.kind.values.tolist() == ["transcritical", "neimark_sacker"]
    assert points.r.values == approx([1.5, 2.58179807], rel=1e-8)
    assert points.lyapunov_coefficient.values[1] == approx(-0.35565856, rel=1e-7)
    assert points.criticality.values[1] == "supercritical"
    plant, herbivore = curves.equilibrium.values.T
    r = curves.r.values
    expected = np.where(herbivore > 0, r < 2.58179807, (plant > 0) & (r < 1.5))
    clear = np.abs(r[:, None] - points.r.values).min(axis=1) > 1e-6
    assert (curves.stable.values == expected)[clear].all()


def test_the_predicted_ellipse_is_the_simulated_curve():
    r, a = 2.5820, 2
    form = js.normal_form("beverton-holt-herbivore", {"r": r, "a": a})
    plant, herbivore = form.ellipse.values[0].tolist()
    orbit = []
    for _ in range(int(6 / form.growth)):
        grown = r * plant / (1 + plant)
        plant, herbivore = grown * np.exp(-a * herbivore), -grown * np.expm1(-a * herbivore)
        orbit.append((plant, herbivore))
    widths = np.ptp(form.ellipse.values, axis=0)
    assert np.ptp(orbit[-2000:], axis=0) == approx(widths, rel=2e-3)
    assert js.normal_form("beverton-holt-herbivore", {"r": 2.58, "a": a}).ellipse.isnull().all()


def test_spruce_budworm_folds_and_cusp(branches, cusp):
    points = branches["points"]
    assert points.kind.values.tolist() == ["fold", "fold"]
    assert points.r.values == approx([0.38397073, 0.55952501], rel=1e-7)
    tip, curves = cusp["points"], cusp["curves"]
    assert tip.kind.item() == "cusp"
    assert (tip.k.item(), tip.r.item()) == approx((27**0.5, 27**0.5 / 8), rel=1e-9)
    x = curves.equilibrium.values[:, 0]
    assert curves.r.values == approx(2 * x**3 / (1 + x**2) ** 2, rel=1e-9)
    assert curves.k.values == approx(2 * x**3 / (x**2 - 1), rel=1e-9)
    assert curves.k.values[[0, -1]] == approx(30)


@slow
@pytest.mark.parametrize(
    ("model", "over", "options", "kind", "expected"),
    [
        ("larch-leaf", {"lam": (2, 60)}, {}, "flip", [24.83984307]),
        ("larch-leaf", {"lam": (2, 60)}, {"period": 2}, "flip", [42.03749137]),
        # The first flip is the moth's own, with no parasitoid.
        ("larch-parasitoid", {"lam": (2, 60)}, {}, "flip", [np.e**2, 19.91604350]),
        ("larch-parasitoid-handling", {"lam": (2, 60)}, {}, "flip", [np.e**2, 20.65360646]),
        (
            *("larch-parasitoid", {"lam": (1.01, 60)}, {"params": {"w": 0.3}}),
            *("neimark_sacker", [2.32064543, 5.12649010]),
        ),
        ("holling-herbivore", {"r": (1, 4)}, {}, "neimark_sacker", [2.88931028]),
        ("budworm-birds", {"mu": (0.1, 0.7)}, {}, "hopf", [0.30094393, 0.59997654]),
    ],
)
def test_located_points(model, over, options, kind, expected):
    points = of_kind(js.bifurcations(model, over, **options)["points"], kind)
    assert points[next(iter(over))].values == approx(expected, rel=1e-7)


@slow
def test_lorenz():
    tree = js.bifurcations("lorenz", {"rho": (0.5, 30)})
    points = tree["points"]
    assert points.kind.values.tolist() == ["pitchfork", "hopf", "hopf"]
    assert points.rho.values == approx([1, 470 / 19, 470 / 19], rel=1e-9)
    assert points.criticality.values.tolist() == ["supercritical", "subcritical", "subcritical"]
    assert points.angle.values[1] == approx(np.sqrt(8 / 3 * (10 + 470 / 19)))
    height = js.plot(tree).axes[2]
    assert [text.get_text() for text in height.texts] == ["pitchfork", "Hopf"]
    assert "neutral" not in [line.get_label() for line in height.lines]


#: Lauwerier's tables: the angle in degrees, b, the equilibrium's y, and the coefficient.
TABLES = {
    "hassell-varley": [
        (30, 0.859072104, 0.257643375, -0.0074747204),
        (40, 0.741603972, 0.537406071, -0.0096470018),
        (45, 0.664628991, 0.826966368, -0.0077807349),
        (50, 0.570057757, 1.48586192, -0.0040034227),
        (53, 0.500405126, 2.5308097, -0.0017353752),
        (56, 0.413165026, 6.26133861, -0.00032841253),
        (59, 0.276802952, 92.7566525, -1.3511581e-06),
    ],
    "parasitoid-interference": [
        (24, 1.143605, 0.481339039, 0.0034733997),
        (30, 1.25832395, 0.938994935, 0.0031013873),
        (40, 1.69508097, 3.28284018, 0.00089936316),
        (45, 2.31131517, 8.22417167, 0.00016793226),
        (50, 4.89684368, 49.9363187, 1.4432636e-06),
        (51, 6.92904415, 106.542109, -1.2853742e-08),
        (52, 12.9383649, 396.643329, -3.1481079e-08),
        (53, 774.879633, 1523205.5, -4.749218e-15),
    ],
    "hassell-patchy": [
        (24, 18.3734096, 0.0213660297, -4.5749693),
        (30, 12.2469623, 0.0539301105, -2.7234441),
        (40, 7.59989508, 0.18953046, -0.68178504),
        (45, 6.53072948, 0.334361778, 0.14310507),
        (48, 6.28175615, 0.470727676, 0.49733282),
        (50, 6.52121906, 0.596547727, 0.54399313),
        (51, 7.09565139, 0.675336145, 0.40045712),
        (51.9, 10.2845197, 0.759843305, -0.13004863),
    ],
}


@slow
@pytest.mark.parametrize(
    ("model", "span"),
    [
        ("hassell-varley", (0.2, 1)),
        ("parasitoid-interference", (1, 1000)),
        ("hassell-patchy", (2, 30)),
    ],
)
def test_lauweriers_tables(model, span):
    for degrees, b, y, coefficient in TABLES[model]:
        a = 1 / (2 * np.cos(np.radians(degrees)) - 1)
        point = js.bifurcations(model, {"b": span}, {"a": a})["points"].isel(point=0)
        found = [np.degrees(point.angle), point.b, *point.equilibrium, point.lyapunov_coefficient]
        expected = [degrees, b, y / (a - 1), y, coefficient]
        assert np.array(found) == approx(expected, rel=1e-7, abs=0)
        assert point.criticality == ("supercritical" if coefficient < 0 else "subcritical")


@slow
@pytest.mark.parametrize(
    ("model", "b", "expected", "first_sign"),
    [
        ("parasitoid-interference", (1, 20), [3.85242597], 1),
        ("hassell-patchy", (4, 20), [2.28553852, 4.21911592], -1),
    ],
)
def test_chenciner_points_part_the_stretches(model, b, expected, first_sign):
    tree = js.bifurcations(model, {"a": (1.1, 4.8), "b": b})
    assert of_kind(tree["points"], "chenciner").a.values == approx(expected, rel=1e-8)
    curve = of_kind(tree["curves"], "neimark_sacker")
    signs = first_sign * np.prod(np.sign(expected - curve.a.values[:, None]), axis=1)
    clear = np.abs(expected - curve.a.values[:, None]).min(axis=1) > 1e-6
    names = np.where(signs < 0, "supercritical", "subcritical")
    assert (curve.criticality.values == names)[clear].all()


@slow
def test_simple_parasitoid_is_degenerate_and_has_a_nine_cycle():
    points = js.bifurcations("simple-parasitoid", {"b": (0.5, 1.6)})["points"]
    assert (points.kind.item(), points.criticality.item()) == ("neimark_sacker", "degenerate")
    assert points.b.item() == approx(1, rel=1e-9)
    assert js.normal_form("simple-parasitoid").ellipse.isnull().all()

    cycles = js.equilibria("simple-parasitoid", period=9)
    gaps = np.abs(cycles.cycle - [0.71341235, 2.09001541]).max("state").min("phase")
    elliptic = cycles.isel(branch=int(gaps.values.argmin()))
    assert gaps.min() < 1e-8
    assert elliptic.eigenvalue_real.sum() == approx(1.99996948, rel=1e-8)
    # The search at the model's own b = 1 starts this closed branch on the point itself.
    ring = js.bifurcations("simple-parasitoid", {"b": (0.99, 1.01)}, period=9)["points"]
    assert ring.kind.values.tolist() == ["fold", "neimark_sacker", "fold"]
