import jaxsweep as js
from jaxsweep.cli.summary import format_summary
from jaxsweep.display import Display
from jaxsweep.storage.layout import variable_attributes


def declare(result, name, values, in_summary, categories=()):
    variable = js.Variable(name, categories=categories, display=Display(in_summary=in_summary))
    result[name] = (result.status.dims, values, variable_attributes(variable))


def test_the_categories_that_ask_for_it_are_counted_before_status():
    result = js.sweep("logistic", over={"r": [2.8, 3.2]}, measure="summary")
    declare(result, "fate", [0, 1], True, ["lives", "dies"])
    declare(result, "colour", [0, 1], False, ["red", "blue"])
    *counts, speed = format_summary(result).splitlines()
    assert counts == ["fate: lives 1 (50.0%), dies 1 (50.0%)", "status: ok 2 (100.0%)"]
    assert speed.startswith("2 cells in")


def test_a_single_cell_shows_each_variable_once():
    result = js.sweep("logistic", params={"r": 3.2}, measure="regime")
    declare(result, "size", 0.25, True)
    assert format_summary(result).splitlines()[:-1] == [
        "regime: periodic 1 (100.0%)",
        "status: ok 1 (100.0%)",
        "run_length: 3000",
        "period: 2",
        "size: 0.25",
    ]


def test_undecided_cells_are_counted_with_advice():
    over, lengths = {"a": [0.2, 0.5, 2]}, {"transient": 1000, "duration": 2000}
    for measure in ("regime", "persistence"):
        result = js.sweep(
            "beverton-holt-herbivore", over, params={"r": 3}, measure=measure, **lengths
        )
        (advice,) = (x for x in format_summary(result).splitlines() if "still undecided" in x)
        assert "1 cell (33.33%)" in advice and "--max-duration 16000" in advice
