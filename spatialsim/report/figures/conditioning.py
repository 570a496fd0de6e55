"""Figures of a surface estimated from survey stations. Each docstring is its caption."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spatialsim.arrays import Array
from spatialsim.report.figures.canvas import COLOURS, panels
from spatialsim.report.figures.maps import ColourScale, map_panels, paint
from spatialsim_mesh import Mesh


def surface(table: pd.DataFrame, mesh: Mesh, places: Array) -> Figure:
    """The first map is the median density in the last year. The second is the width of its 95%
    interval, with the stations as dots. If the survey had sizes, a third map shows the mean
    length."""
    triangles = mesh.triangles[mesh.on_ground]
    origin = mesh.nodes[mesh.ground_nodes].min(axis=0)
    corners = (mesh.nodes[triangles] - origin) / 1000
    rows = np.searchsorted(mesh.ground_nodes, triangles)
    amount = "Density (per m²)" if "density_per_m2" in table else "Biomass (kg per m²)"
    layers = {
        amount: (table["median"], "viridis"),
        "Upper limit / lower limit": (table["upper"] / table["lower"], "cividis"),
    }
    if "mean_length_mm" in table:
        layers["Mean length (mm)"] = table["mean_length_mm"], "magma"
    figure, (axes,) = map_panels(1, len(layers), corners)
    for axis, (label, (values, colours)) in zip(axes, layers.items(), strict=True):
        layer = paint(axis, corners, values.to_numpy()[rows].mean(axis=1), ColourScale(1), colours)
        (low, high) = np.quantile(values, [0.02, 0.995])
        layer.set_clim(low, high)
        if high > 20 * low and "length" not in label:
            layer.set_norm(LogNorm(max(low, high / 1e4), high))
        bar = figure.colorbar(
            layer, ax=axis, label=label, location="top", extend="both", shrink=0.9, format="{x:.4g}"
        )
        bar.minorticks_off()
        if not isinstance(layer.norm, LogNorm):
            bar.locator = MaxNLocator(4)
    axes[1].plot(*((places - origin) / 1000).T, ".", color="white", markersize=0.8, rasterized=True)
    figure.set_figheight(figure.get_figheight() + 0.6)
    return figure


def patterns(tables: dict[str, pd.DataFrame]) -> Figure:
    """The first panel is the variogram of log counts, as observed (points) and in surveys that are
    simulated from the posterior. Any further panels show the effect of depth, and the sizes over
    the whole ground. The bands are 95% intervals."""
    figure, (axes,) = panels(1, 1 + ("depth_effect" in tables) + ("sizes" in tables), 3.5, 2.6)
    blue = COLOURS[0]
    variogram = tables["variogram"]
    bands = [(axes[0], variogram, "distance_km", "simulated", "Distance (km)", "Semivariance")]
    if "depth_effect" in tables:
        bands.append(
            (
                axes[1],
                tables["depth_effect"],
                "depth_m",
                "multiplier",
                "Depth (m)",
                "Multiplier of density",
            )
        )
    for axis, table, x, y, across, up in bands:
        axis.fill_between(
            table[x], table["lower"], table["upper"], color=blue, alpha=0.2, linewidth=0
        )
        axis.plot(table[x], table[y], color=blue)
        axis.set(xlabel=across, ylabel=up)
    axes[0].plot(variogram["distance_km"], variogram["observed"], "o", color="black", markersize=4)
    if (sizes := tables.get("sizes")) is not None:
        width = sizes["length_mm"].diff().min() if len(sizes) > 1 else 1
        axes[-1].bar(sizes["length_mm"], 100 * sizes["share"], width, align="edge", color=blue)
        axes[-1].set(xlabel="Length (mm)", ylabel="Share of animals (%)")
    for axis in axes:
        axis.set_ylim(bottom=0)
    return figure
