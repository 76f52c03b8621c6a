"""`special`: sums over an array of states with weights from a table, written out term by term."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxsweep.errors import short_repr
from jaxsweep.inputs.xpp.declarations import Declaration, fold_case

_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)")
#: What each kind takes. One whose name has an f in front takes a second array and a function too.
_ARGUMENTS = {"conv": "type,n,m,w,u", "sparse": "n,m,w,l,u", "mmult": "m,n,w,u"}


class Network(NamedTuple):
    """One `special` statement.

    Attributes:
        kind: "conv", "sparse" or "mmult".
        names: its arguments other than the two sizes, by the letters of XPPAUT's manual.
        length: that of the array that it makes.
        width: the terms in each entry or, of a convolution, to either side of the middle one.
    """

    kind: str
    names: dict[str, str]
    length: int
    width: int

    @classmethod
    def of(cls, declaration: Declaration) -> Network:
        """Read the statement."""
        statement = declaration.statement
        call = _CALL.fullmatch(statement.text, declaration.formula_start)
        word = call[1].lower() if call else ""
        if call is None or (kind := word.removeprefix("f")) not in _ARGUMENTS:
            raise statement.unsupported_error(f"special {word}".rstrip())
        form = _ARGUMENTS[kind] + ",v,f" * (word != kind)
        given = [fold_case(each.strip()) for each in call[2].split(",")]
        names = dict(zip(form.split(","), given, strict=False))
        is_valid = len(given) == form.count(",") + 1 and names.get("type", "0")[:1] in "0zep"
        if not is_valid or not all(re.fullmatch("[0-9]{1,6}", names[x]) for x in "nm"):
            raise statement.error(
                f"write {word}({form}), with whole numbers for n and m, "
                f"not {short_repr(call[0].strip())}"
            )
        return cls(kind, names, int(names.pop("n")), int(names.pop("m")))

    def terms(self, entry: int, links: Sequence[float]) -> Iterator[tuple[int, int]]:
        """For each term of an entry, its place in the weights and in the array `u`.

        `links` is the table `l` of a sparse one, in which a negative index is no link.
        """
        if self.kind != "conv":
            for place in range(entry * self.width, (entry + 1) * self.width):
                source = int(links[place]) if self.kind == "sparse" else place % self.width
                if source >= 0:
                    yield place, source
            return
        for offset in range(-self.width, self.width + 1):
            source, ends = entry + offset, self.names["type"][0]
            if ends == "p":
                source %= self.length
            elif ends == "e":  # Mirrored at each end.
                source = (
                    abs(source) if abs(source) < self.length else 2 * self.length - 2 - abs(source)
                )
            if 0 <= source < self.length:
                yield offset + self.width, source
