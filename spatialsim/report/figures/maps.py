"""Maps of the ground: its mesh, its biomass and its effort."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from spatialsim.arrays import Array
from spatialsim.report.figures.canvas import panels, short
from spatialsim.report.figures.map_frame import MapFrame, cell_outlines, scale_bar
from spatialsim_mesh import Mesh

LAYERS = {
    "biomass_kg_m2": ("Biomass (kg/m²)", "viridis"),
    "swept": ("Share swept in the year", "magma_r"),
}
CLOSE_LAYER = "exploitable_kg_m2", "Fishable biomass (kg/m²)", "viridis"
MOST_PROCEDURES = 5
POWERS = (1, 1 / 2, 1 / 3, 1 / 4)
LEAST_MEDIAN_COLOUR = 0.25
CLOSED_INK = "#56B4E9"
SQUARE_INK = "#E8202A"
HALO = [withStroke(linewidth=2, foreground="white")]


class ColourScale(NamedTuple):
    """Colours follow this `power` of the value, from zero to a `top`."""

    top: float
    power: float = 1.0

    @classmethod
    def of(cls, values: Array) -> "ColourScale":
        """A few extreme triangles do not set the top. Where a few are far richer than the rest, a
        root keeps the rest from being all one colour."""
        if not (values > 0).any():
            return cls(1.0)
        median, top = np.quantile(values[values > 0], [0.5, 0.99])
        suitable = [power for power in POWERS if (median / top) ** power >= LEAST_MEDIAN_COLOUR]
        return cls(float(top), max(suitable, default=min(POWERS)))

    def colour_bar(self, figure: Figure, layer: Any, axes: Any, label: str) -> None:
        """Adds a colour bar whose numbers are round, and evenly spaced in colour."""
        even = self.top * np.linspace(0, 0.95, 5) ** (1 / self.power)
        ticks = None if self.power == 1 else sorted({float(f"{value:.1g}") for value in even})
        options: dict[str, Any] = {"extend": "max", "shrink": 0.85, "format": "{x:g}"}
        figure.colorbar(layer, ax=list(axes), label=label, ticks=ticks, **options)


def map_panels(rows: int, columns: int, corners: Array) -> tuple[Figure, Any]:
    width, height = np.ptp(corners, axis=(0, 1))
    inches = min(10.5 / columns, 4.5, max(3.6 * width / height, 1.5))
    figure, axes = panels(
        rows,
        columns,
        inches + 1 / columns,
        min(inches * height / width, 3.6) + 0.45,
        sharex=True,
        sharey=True,
    )
    for axis in axes[-1]:
        axis.set_xlabel("km east")
    for axis in axes[:, 0]:
        axis.set_ylabel("km north")
    return figure, axes


def paint(axis: Any, corners: Array, values: Array, scale: ColourScale, colours: str) -> Any:
    layer = PolyCollection(
        list(corners),
        array=values,
        cmap=colours,
        norm=PowerNorm(scale.power, 0, scale.top),
        antialiased=False,
        linewidths=0,
        rasterized=True,
    )
    axis.add_collection(layer)
    axis.set(
        xlim=(0, corners[..., 0].max()),
        ylim=(0, corners[..., 1].max()),
        aspect="equal",
        facecolor="#E8E8E8",
    )
    return layer


def _draw_scale(axis: Any, width_km: float) -> None:
    km, label = scale_bar(width_km)
    ends = [0.05, 0.05 + km / width_km]
    at = {"transform": axis.transAxes}
    halo = [withStroke(linewidth=4, foreground="white")]
    axis.plot(ends, [0.04] * 2, "k", linewidth=2, solid_capstyle="butt", path_effects=halo, **at)
    axis.text(0.05, 0.06, label, fontsize=7.5, va="bottom", path_effects=HALO, **at)


class PlaceName(Text):
    """A name that moves up or down as it is drawn, until it is clear of the earlier ones."""

    def __init__(self, x: float, y: float, name: str, earlier: list["PlaceName"]) -> None:
        super().__init__(x, y, name, ha="center", fontsize=7.5, path_effects=HALO, clip_on=False)
        self._place = x, y
        self._earlier = earlier

    def draw(self, renderer: Any) -> None:
        taken = [name.get_window_extent(renderer) for name in self._earlier]
        self.set_position(self._place)
        line = np.array([0, 1.15 * self.get_window_extent(renderer).height])
        on_screen = self.get_transform()
        for lines in sorted(range(-len(taken) - 1, len(taken) + 2), key=abs):
            x, y = on_screen.inverted().transform(on_screen.transform(self._place) + lines * line)
            self.set_position((x, y))
            if not self.get_window_extent(renderer).count_overlaps(taken):
                break
        super().draw(renderer)


def furnish(axes: Any, frame: MapFrame) -> None:
    """Coordinates and borders on every map [row, column]; and on the first, a scale and names."""
    borders = frame.borders
    (across, up) = frame.ticks
    for axis in axes.ravel():
        for ink, width in (("white", 1.4), ("#222222", 0.5)):
            axis.add_collection(LineCollection(list(borders), colors=ink, linewidths=width))
        axis.set_xticks(across.places, across.labels)
        axis.set_yticks(up.places, up.labels)
    for axis in axes[-1]:
        axis.set_xlabel(across.title)
    for axis in axes[:, 0]:
        axis.set_ylabel(up.title)
    _draw_scale(axes[0, 0], frame.size[0])
    earlier: list[PlaceName] = []
    for name, x, y in frame.names:
        label = PlaceName(x, y, short(name), list(earlier))
        earlier.append(axes[-1, 0].add_artist(label))


def _hatch_closed(axis: Any, frame: MapFrame, part: pd.DataFrame) -> None:
    if "closed" in part and (is_closed := part["closed"].to_numpy() > 0).any():
        shape = Path.make_compound_path_from_polys(frame.corners[is_closed])
        hatching = {"hatch": "////", "edgecolor": CLOSED_INK, "linewidth": 0, "rasterized": True}
        axis.add_artist(PathPatch(shape, fill=False, **hatching))
        edges = frame.edges_around(np.where(is_closed, 0, -1))
        axis.add_collection(
            LineCollection(list(edges), colors=CLOSED_INK, linewidths=1.1, zorder=3)
        )


def moments(table: pd.DataFrame, last_history_year: int) -> dict[str, pd.DataFrame]:
    """The moments to map, by title: the last year of the history, and the last year under each
    procedure."""
    procedures = table["procedure"].unique()
    last = table["year"].max()
    shown = [(f"Year {last_history_year}", procedures[0], last_history_year)]
    shown += [
        (f"{short(name)}\nyear {last}", name, last)
        for name in procedures[:MOST_PROCEDURES]
        if last > last_history_year
    ]
    return {
        title: table[(table["procedure"] == name) & (table["year"] == year)]
        for title, name, year in shown
    }


def biomass_and_effort(
    parts: dict[str, pd.DataFrame], triangles: pd.DataFrame, cells: pd.DataFrame | None
) -> Figure:
    """These maps show one replicate in selected years. Closed ground is hatched, and the square
    marks the close view."""
    frame = MapFrame(triangles)
    figure, axes = map_panels(2, len(parts), frame.corners)
    for row, (column, (label, colours)) in zip(axes, LAYERS.items(), strict=True):
        scale = ColourScale.of(np.concatenate([part[column] for part in parts.values()]))
        for axis, part in zip(row, parts.values(), strict=True):
            layer = paint(axis, frame.corners, part[column].to_numpy(), scale, colours)
            _hatch_closed(axis, frame, part)
        scale.colour_bar(figure, layer, row, label)
    furnish(axes, frame)
    for axis, title in zip(axes[0], parts, strict=True):
        axis.set_title(title)
        if cells is not None:
            x, y, side = frame.square(cells)
            axis.add_artist(Rectangle((x, y), side, side, fill=False, color=SQUARE_INK, zorder=4))
    return figure


def close_view(parts: dict[str, pd.DataFrame], cells: pd.DataFrame) -> Figure:
    """This is a close view of the ground at the end of the year. Cells that have been towed are
    dark."""
    column, label, colours = CLOSE_LAYER
    outlines = cell_outlines(cells)
    side = cells["side_m"].iloc[0] / 1000
    inches = min(10.5 / len(parts), 4)
    figure, (axes,) = panels(1, len(parts), inches + 1 / len(parts), inches + 0.1)
    scale = ColourScale.of(np.concatenate([part[column] for part in parts.values()]))
    for axis, (title, part) in zip(axes, parts.items(), strict=True):
        layer = paint(axis, outlines, part[column].to_numpy(), scale, colours)
        axis.set(xlim=(0, side), ylim=(0, side), xticks=[], yticks=[], title=title)
    _draw_scale(axes[0], side)
    axes[0].set_xlabel("Towed cells show dark")
    scale.colour_bar(figure, layer, axes, label)
    return figure


def mesh_picture(mesh: Mesh) -> Figure:
    figure, ((axis,),) = panels(1, 1, 8, 6.5)
    x, y = mesh.nodes.T / 1000
    for kept, ink in ((~mesh.on_ground, "#C8C8C8"), (mesh.on_ground, "#0072B2")):
        if kept.any():
            axis.triplot(x, y, mesh.triangles[kept], color=ink, linewidth=0.35)
    axis.set(
        aspect="equal",
        xlabel="Easting (km)",
        ylabel="Northing (km)",
        title=f"{repr(mesh)[5:-1]}; the extension is grey",
    )
    return figure
