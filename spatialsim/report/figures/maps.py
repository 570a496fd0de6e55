"""Maps of the ground: its mesh, its biomass and its effort."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from spatialsim.arrays import Array
from spatialsim.report.figures.canvas import panels, short
from spatialsim_mesh import Mesh

LAYERS = {
    "biomass_kg_m2": ("Biomass (kg/m²)", "viridis"),
    "swept": ("Share swept in the year", "magma_r"),
}
MOST_PROCEDURES = 4


def corners_km(triangles: pd.DataFrame) -> Array:
    """[triangle, corner, xy], from the south-west of the ground."""
    corners = np.stack(
        [triangles[[f"{axis}{n}_m" for n in (1, 2, 3)]].to_numpy() for axis in "xy"], axis=-1
    )
    return np.asarray((corners - corners.min(axis=(0, 1))) / 1000)


def rasterise(corners: Array, pixels: int) -> tuple[Array, float]:
    """The triangle under each pixel [row from the north, column], or −1; and a pixel's side. The
    longer side has this many pixels, and the corners count from the south-west."""
    import shapely

    size = np.ptp(corners, axis=(0, 1))
    side = size.max() / pixels
    x, y = np.meshgrid(*(side * (np.arange(np.ceil(length / side)) + 0.5) for length in size))
    triangle, pixel = shapely.STRtree(shapely.points(x.ravel(), y.ravel())).query(
        shapely.polygons(corners), "intersects"
    )
    under = np.full(x.size, -1)
    under[pixel] = triangle
    return under.reshape(x.shape)[::-1], float(side)


def top_of(values: Array) -> float:
    """The top of a colour scale, which a few extreme triangles do not set."""
    return float(np.quantile(values[values > 0], 0.99)) if (values > 0).any() else 1.0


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


def paint(axis: Any, corners: Array, values: Array, top: float, colours: str) -> Any:
    layer = PolyCollection(
        list(corners),
        array=values,
        cmap=colours,
        clim=(0, top),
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


def biomass_and_effort(
    maps: pd.DataFrame, triangles: pd.DataFrame, last_history_year: int
) -> Figure:
    """One replicate, in the last year of the history and the last year under each procedure."""
    corners, procedures, last = (
        corners_km(triangles),
        maps["procedure"].unique(),
        maps["year"].max(),
    )
    shown = [(f"Year {last_history_year}", procedures[0], last_history_year)]
    shown += [
        (f"{short(name)}\nyear {last}", name, last)
        for name in procedures[:MOST_PROCEDURES]
        if last > last_history_year
    ]
    figure, axes = map_panels(2, len(shown), corners)
    parts = [maps[(maps["procedure"] == name) & (maps["year"] == year)] for _, name, year in shown]
    for row, (column, (label, colours)) in zip(axes, LAYERS.items(), strict=True):
        top = top_of(np.concatenate([part[column] for part in parts]))
        layers = [
            paint(axis, corners, part[column].to_numpy(), top, colours)
            for axis, part in zip(row, parts, strict=True)
        ]
        figure.colorbar(layers[0], ax=list(row), label=label, extend="max", shrink=0.85)
    for axis, (title, _, _) in zip(axes[0], shown, strict=True):
        axis.set_title(title)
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
