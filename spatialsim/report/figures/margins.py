"""Margins from the text that a grid of panels holds, without drawing it to find out."""

from functools import lru_cache
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import LayoutEngine
from matplotlib.textpath import text_to_path

# In inches, for the type of `canvas.STYLE`.
LINE = 0.155
TICK = 0.11
GAP = 0.08
OVERHANG = 0.16
LEGEND_ROW = 0.185
LEGEND_PADDING = 0.12
POINTS = 9


@lru_cache(1000)
def _width(text: str) -> float:
    font = FontProperties(size=POINTS)
    lines = [line or " " for line in text.split("\n")]
    return float(
        max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines) / 72
    )


def _height(text: str) -> float:
    return LINE * (text.count("\n") + 1) + 0.05 if text else 0


def _beside(axis: Any) -> float:
    """What a panel needs on its left."""
    needed = GAP + _height(axis.get_ylabel())
    if axis.yaxis.get_tick_params().get("labelleft", True):
        low, high = sorted(axis.get_ylim())
        places = axis.yaxis.get_majorticklocs()
        labels = zip(places, axis.yaxis.get_major_formatter().format_ticks(places), strict=True)
        shown = [str(text) for place, text in labels if low <= place <= high]
        needed += TICK + max(map(_width, sorted(shown, key=len)[-3:]), default=0)
    return float(needed)


def _below(axis: Any) -> float:
    has_labels = bool(axis.xaxis.get_tick_params().get("labelbottom", True))
    return GAP + (TICK + LINE - 0.05) * has_labels + _height(axis.get_xlabel())


class Margins(LayoutEngine):
    """A quick layout for panels of one grid, with no colour bar and at most a legend below."""

    _adjust_compatible = True
    _colorbar_gridspec = True
    legend_rows = 0

    def execute(self, fig: Figure) -> None:
        width, height = fig.get_size_inches()
        specs: dict[Any, Any] = {axis: axis.get_subplotspec() for axis in fig.axes}
        rows, columns = next(iter(specs.values())).get_gridspec().get_geometry()
        shown = {axis: spec for axis, spec in specs.items() if axis.axison}

        def most(room: Any, where: str, wanted: bool) -> float:
            chosen = [axis for axis, spec in shown.items() if getattr(spec, where)() == wanted]
            return float(max(map(room, chosen), default=GAP))

        def above(axis: Any) -> float:
            return _height(axis.get_title()) + GAP

        legend = LEGEND_PADDING + LEGEND_ROW * self.legend_rows if self.legend_rows else 0
        left = min(most(_beside, "is_first_col", True), width / 2)
        across = min(most(_beside, "is_first_col", False) + OVERHANG, width / columns / 2)
        top = most(above, "is_first_row", True)
        bottom = most(_below, "is_last_row", True) + legend
        between = most(above, "is_first_row", False) + most(_below, "is_last_row", False)
        if legend:
            height += max(legend - 0.5, 0)
            fig.set_figheight(height)
        panel_width = (width - left - OVERHANG - across * (columns - 1)) / columns
        panel_height = max((height - top - bottom - between * (rows - 1)) / rows, 0.1)
        fig.subplots_adjust(
            left=left / width,
            right=1 - OVERHANG / width,
            bottom=bottom / height,
            top=1 - top / height,
            wspace=across / max(panel_width, 0.1),
            hspace=between / panel_height,
        )
        for axis in shown:  # or each would be found by measuring its tick labels
            x = -(_beside(axis) - GAP - _height(axis.get_ylabel()) + 0.03) / max(panel_width, 0.1)
            axis.yaxis.set_label_coords(x, 0.5)
            axis.xaxis.set_label_coords(0.5, -(TICK + LINE) / panel_height)
            axis.set_title(axis.get_title(), y=1)
