"""The `@` options that bear on the dynamics or on the length of a run."""

from __future__ import annotations

import math
import re

from jaxsweep.errors import short_repr
from jaxsweep.inputs.xpp.declarations import Declarations
from jaxsweep.inputs.xpp.statements import Statement
from jaxsweep.reading.numerals import parse_number

#: XPPAUT lets an option's name run on, as in `method` and `transient`.
_USED_OPTIONS = re.compile(r"meth|total|trans|t0|tor_per|delay|dt$")


class Options:
    """The options of one file. The last value that is given for each counts.

    Attributes:
        method: the name or number of the integration method, in lower case, or "".
        is_map: whether the equations are steps and not rates.
        start_time: the value of `t` at the start of a run.
        dt: the step of a flow, if the file gives one.
        keeps_past: whether the file says how much of the past XPPAUT is to keep.
        fold_period: the period of the folded states.
        folded_states: the states that are taken modulo that period, each with its statement.
    """

    def __init__(self, declarations: Declarations) -> None:
        self._given = {
            match[0]: (value, statement)
            for name, value, statement in declarations.options
            if (match := _USED_OPTIONS.match(name))
        }
        self.method = self._given.get("meth", ("",))[0].lower()
        # A method goes by its first letter or its number, and one x(t+1) overrules it.
        self.is_map = self.method.startswith(("d", "0")) or bool(declarations.with_role("step"))
        self.start_time = self._parse_option("t0") or 0.0
        self.dt = None if self.is_map else self._parse_option("dt")
        if self.dt is not None and self.dt < 0:
            raise self._given["dt"][1].unsupported_error("running backwards (a negative dt)")
        self.keeps_past = "delay" in self._given
        self.fold_period = self._parse_option("tor_per") or 2 * math.pi
        self.folded_states: list[tuple[str, Statement]] = [
            (value, statement) for name, value, statement in declarations.options if name == "fold"
        ]

    def _parse_option(self, name: str) -> float | None:
        if name not in self._given:
            return None
        text, statement = self._given[name]
        value = parse_number(text)
        if value is None:
            raise statement.error(f"the option {name} needs a plain number, not {short_repr(text)}")
        return value

    def run_lengths(self) -> dict[str, float]:
        """The `transient` and the `duration` of the model, as far as the file gives them.

        XPPAUT runs for the time `total`, and keeps what follows the time `trans`.
        """
        total, kept_from = self._parse_option("total"), self._parse_option("trans")
        transient = 0.0 if kept_from is None else max(0.0, kept_from - self.start_time)
        if self.is_map and math.isfinite(transient):
            total, transient = math.floor(total or 0), math.ceil(transient)
        if total is None or total <= 0:
            return {} if kept_from is None else {"transient": transient}
        return {
            "transient": transient,
            "duration": total - transient if total > transient else total,
        }
