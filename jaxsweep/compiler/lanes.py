"""How many cells run side by side. No choice here changes a bit of the results."""

from __future__ import annotations

from typing import NamedTuple

#: A loop takes half as many vectors beyond each of these lengths: it has enough to do without
#: them, and they would only crowd its registers.
_NARROWER_AFTER = (300, 1500)


class Lanes(NamedTuple):
    """The widths that suit a processor."""

    #: The cells in one native vector: 1 for a GPU's thread.
    vector: int
    #: The most that a short loop takes together, so that one vector's wait hides behind others.
    most: int
    #: Cells that are interleaved in memory though they run apart, as the threads of a warp do.
    apart: int = 1
    #: Whether conditions have registers of their own, as in AVX-512.
    mask_registers: bool = False

    def at_most(self, cells: int) -> Lanes:
        """For work that never has more cells than this together: a power of 2."""
        return self._replace(vector=min(self.vector, cells), most=min(self.most, cells))

    def for_loop(self, instructions: int) -> int:
        """The width of an innermost loop of this length."""
        return max(self.vector, self.most >> sum(instructions > each for each in _NARROWER_AFTER))
