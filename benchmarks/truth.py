"""How often verdicts are wrong or undecided, with default settings, on models from textbooks.

python benchmarks/truth.py [NAME ...] [--cells 50] [--keep answers.json]

A cell is wrong if its regime, its period or the fate of a population differs from the reference.
It is undecided if any of them is, or if its run failed other than by diverging. The references are
theorems or the long runs of `yardstick/long_runs.py`, which take about half an hour in all.
"""

from __future__ import annotations

import argparse
import collections
import json
import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr
from yardstick import first_half, second_half
from yardstick.long_runs import LongRun
from yardstick.textbook import Answer, Textbook

import jaxsweep as js

HALVES = {"first half": first_half.MODELS, "second half": second_half.MODELS}
_PERIOD_RTOL = 1e-4


def cells_of(model: Textbook, count: int) -> list[dict[str, float]]:
    table = model.draw(count)
    return [{name: float(values[i]) for name, values in table.items()} for i in range(count)]


def references(model: Textbook, count: int, kept: Path | None) -> list[Answer]:
    """The right answers. Those in the file `kept` are used again while the model is the same."""
    key = repr((count, {**vars(model), "theorem": None}))
    known = json.loads(kept.read_text()) if kept and kept.exists() else {}
    if model.theorem:
        return [model.theorem(**cell) for cell in cells_of(model, count)]
    if key not in known:
        with ThreadPoolExecutor() as pool:
            known[key] = list(pool.map(LongRun(model), cells_of(model, count)))
        if kept:
            kept.write_text(json.dumps(known))
    return [Answer(*each) for each in known[key]]


def verdicts(model: Textbook, count: int) -> list[Answer]:
    """What jaxsweep says, given only the equations and the cells."""
    table = model.draw(count)
    events = (
        {"events": [{"when": f"{model.reset[0]} > 0", "set": model.reset[1]}]}
        if model.reset
        else {}
    )
    built = {"map": js.Map, "flow": js.Flow}[model.kind](
        model.equations,
        params={name: table[name][0] for name in model.params},
        init=model.init,
        populations=model.populations,
        **events,
    )
    ds = js.sweep(
        built, points=table, measure="regime,persistence" if model.populations else "regime"
    )

    def words(variable: xr.DataArray) -> list[str]:
        return np.array(variable.flag_meanings.split())[variable.values].tolist()

    fates = {name: words(ds.persistence.sel(state=name)) for name in model.populations}
    return [
        Answer(regime, float(ds.period[i]), {name: each[i] for name, each in fates.items()})
        for i, regime in enumerate(words(ds.regime))
    ]


def score(said: Answer, truth: Answer) -> str:
    """One of right, wrong, undecided and unjudged."""
    wrong = truth.regime is not None and said.regime not in (truth.regime, "undecided")
    if said.regime == truth.regime == "periodic":
        wrong = not math.isclose(said.period, truth.period, rel_tol=_PERIOD_RTOL)
    undecided = said.regime == "undecided"
    for name, fate in truth.fates.items():
        if fate == "not persistent":
            wrong |= said.fates[name] == "persistent"
        else:
            wrong |= said.fates[name] not in (fate, "undecided")
            undecided |= said.fates[name] == "undecided"
    return (
        "wrong" if wrong else "undecided" if undecided else "right" if truth.regime else "unjudged"
    )


def _shares(title: str, tally: collections.Counter) -> str:
    shares = (
        f"{word} {tally[word] / tally.total():6.2%}" for word in ("wrong", "undecided", "unjudged")
    )
    return f"{title:32} {'  '.join(shares)}"


def _spelled(answer: Answer) -> str:
    period = f" {answer.period:.7g}" if answer.regime == "periodic" else ""
    fates = "".join(
        f", {name} {fate}" for name, fate in answer.fates.items() if fate != "persistent"
    )
    return f"{answer.regime or 'unknown'}{period}{fates}"


def judge(model: Textbook, count: int, kept: Path | None) -> collections.Counter:
    """Print the model's shares, and each cell that is not known to be right."""
    truths, began = references(model, count, kept), time.perf_counter()
    said = verdicts(model, count)
    scores, seconds = list(map(score, said, truths)), time.perf_counter() - began
    kinds = collections.Counter(each.regime for each in truths if each.regime)
    mix = ", ".join(f"{number} {kind}" for kind, number in kinds.most_common())
    print(
        f"{_shares(model.name, collections.Counter(scores))}  {seconds:4.1f} s  ({mix})", flush=True
    )
    for cell, word, ours, truth in zip(cells_of(model, count), scores, said, truths, strict=True):
        if word != "right":
            where = ", ".join(f"{name}={value!r}" for name, value in cell.items())
            print(f"    {word} at {where}: {_spelled(ours)}; reference {_spelled(truth)}")
    return collections.Counter(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the names of the models to run")
    parser.add_argument("--cells", type=int, default=50)
    parser.add_argument("--keep", type=Path, help="a file in which to keep the references")
    arguments = parser.parse_args()
    for title, models in HALVES.items():
        chosen = [x for x in models if any(part in x.name for part in arguments.names or [""])]
        tallies = [judge(model, arguments.cells, arguments.keep) for model in chosen]
        if tallies:
            print(_shares(f"{title}: {len(chosen)} models", sum(tallies, collections.Counter())))


if __name__ == "__main__":
    main()
