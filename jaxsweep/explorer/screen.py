"""A figure that draws again only what a click can change. Drawing is most of a click's cost."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.backend_bases import DrawEvent
from matplotlib.backends.backend_agg import RendererAgg

from jaxsweep.plots.style import Page


class Screen(Page):
    """The pixels of everything but the `live` artists are kept until `signature()` changes."""

    live: Sequence[Artist] = ()
    signature: Callable[[], Hashable] = staticmethod(tuple)
    #: Called before each draw.
    prepare: Callable[[], object] = staticmethod(tuple)
    _kept: tuple[Hashable, Any] = (None, None)

    def draw(self, renderer: Any) -> None:
        self.prepare()
        if not isinstance(renderer, RendererAgg) or self.canvas.is_saving():
            super().draw(renderer)
            return
        shown = [artist for artist in self.live if artist.get_visible()]
        key = (self.bbox.bounds, self.dpi, self.signature())
        if key == self._kept[0]:
            renderer.restore_region(self._kept[1])
        else:
            self._draw_without(shown, renderer)
            self._kept = key, renderer.copy_from_bbox(self.bbox)
        for artist in shown:
            artist.draw(renderer)
        self.stale = False
        self.canvas.callbacks.process("draw_event", DrawEvent("draw_event", self.canvas, renderer))

    def _draw_without(self, artists: Sequence[Artist], renderer: RendererAgg) -> None:
        # In pyplot's interactive mode, hiding an artist would ask for yet another draw.
        callback, self.stale_callback = self.stale_callback, None
        try:
            for artist in artists:
                artist.set_visible(False)
            with self.canvas.callbacks.blocked(signal="draw_event"):
                super().draw(renderer)
        finally:
            for artist in artists:
                artist.set_visible(True)
            self.stale_callback = callback
