"""The sliders and the buttons along the bottom of the window."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.widgets import Button, Slider

from jaxsweep.explorer.subject import Span
from jaxsweep.plots import style

#: Sliders stand in a grid of this size. Any more go on further pages.
_ROWS, _COLUMNS = 3, 3
PAGE = _ROWS * _COLUMNS
_PRESSED, _RELEASED = style.SKY, "0.92"


class Sliders:
    """A slider for each span. `moved(name, value)` is called only when the user moves one."""

    def __init__(
        self, figure: Figure, spans: Mapping[str, Span], moved: Callable[[str, float], None]
    ) -> None:
        self._spans, self._page = spans, 0
        self.by_name: dict[str, Slider] = {}
        for number, (name, span) in enumerate(spans.items()):
            row, column = divmod(number % PAGE, _COLUMNS)
            ax = figure.add_axes((0.085 + 0.32 * column, 0.15 - 0.033 * row, 0.19, 0.025))
            low, high = np.log10(span[:2]) if span.log else span[:2]
            slider = Slider(ax, name, low, high, valinit=low, initcolor="none", color=style.SKY)
            slider.drawon = False
            slider.label.set_x(-0.05)
            ax.set_title("", y=1)

            def changed(position: float, name: str = name, log: bool = span.log) -> None:
                moved(name, float(10**position if log else position))

            slider.on_changed(changed)
            self.by_name[name] = slider
        self.turn_page(0)

    def turn_page(self, pages: int = 1) -> None:
        self._page = (self._page + pages) % -(-len(self.by_name) // PAGE)
        for number, slider in enumerate(self.by_name.values()):
            slider.ax.set_visible(number // PAGE == self._page)
            slider.set_active(number // PAGE == self._page)

    def show(self, name: str, value: float) -> None:
        """A value beyond the span, as on a map that was zoomed out, leaves the knob at its end."""
        slider, span = self.by_name[name], self._spans[name]
        inside = min(max(value, span.low), span.high)
        slider.eventson = False
        slider.set_val(np.log10(inside) if span.log else inside)
        slider.eventson = True
        slider.valtext.set_text(f"{value:.6g}")


def add_buttons(figure: Figure, actions: Mapping[str, Callable[[], None]]) -> dict[str, Button]:
    """A row of buttons, by their labels."""
    buttons = {}
    for number, (label, action) in enumerate(actions.items()):
        ax = figure.add_axes((0.03 + 0.106 * number, 0.035, 0.1, 0.038))
        # Without blitting, a button that lights up under the pointer would redraw the window.
        buttons[label] = Button(ax, label, color=_RELEASED, hovercolor=_RELEASED, useblit=False)
        ax.set_title("", y=1)
        ax.xaxis.set_visible(False)
        ax.yaxis.set_visible(False)
        buttons[label].on_clicked(lambda _, action=action: action())  # type: ignore[misc]
    return buttons


def light(button: Button, on: bool) -> None:
    """Show whether a button that switches something is on."""
    button.color = button.hovercolor = _PRESSED if on else _RELEASED
    button.ax.set_facecolor(button.color)
