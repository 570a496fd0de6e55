"""The data that the report's script draws: the comparison table, trajectories and yearly maps."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from spatialsim.arrays import Array
from spatialsim.report import rounding
from spatialsim.report.figures.maps import LAYERS, corners_km, rasterise, top_of
from spatialsim.report.summary import Summary

PIXELS = 420  # along a map's longer side
COLUMNS = {  # the comparison table: heading and multiplier
    "catch_short": ("Short-term catch (t)", 1),
    "catch_long": ("Long-term catch (t)", 1),
    "catch_long_relative": ("Against the baseline (%)", 100),
    "ssb_long": ("Long-term SSB (t)", 1),
    "ssb_over_unfished_long": ("Long-term SSB (% of unfished)", 100),
    "f_long": ("Long-term F (per year)", 1),
    "cpue_long": ("Long-term catch per tow (kg)", 1),
    "p_overfishing": ("Years of overfishing (%)", 100),
    "p_overfished": ("Years overfished (%)", 100),
    "catch_variation": ("Yearly change in catch (%)", 100),
    "p_shortfall": ("Years short of the quota (%)", 100),
    "ssb_error": ("Error in last SSB (%)", 100),
    "ssb_risk": ("Errors past the tolerance (%)", 100),
    "convergence": ("Fits converged (%)", 100),
}
OF_FITS = ("ssb_error", "ssb_risk", "convergence")


def _rounded(values: Any) -> Any:
    """Nested lists with four significant figures, and null for NaN."""
    if np.ndim(values):
        return [_rounded(value) for value in values]
    return float(f"{values:.4g}") if np.isfinite(values) else None


def scenario_data(summary: Summary) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for row in (row for row in summary.rows if row["metric"] in COLUMNS and "value" in row):
        if row["procedure"] in summary.fits.unfitted and row["metric"] in OF_FITS:
            continue
        metrics = table.setdefault(row["stock"], {}).setdefault(row["region"], {})
        cells = metrics.setdefault(row["metric"], {})
        scale = COLUMNS[row["metric"]][1]
        cells[summary.procedures.index(row["procedure"])] = rounding.of_row(row, scale)
    drawn = len(summary.procedures) if summary.years.feedback else 1
    return {
        "name": summary.name,
        "procedures": summary.procedures,
        "units": summary.units,
        "first": summary.years.first,
        "history": summary.years.history,
        "bands": {
            name: _rounded(bands[[0, 2, 4], :drawn].transpose(2, 1, 0, 3))
            for name, bands in summary.bands.items()
        },
        "references": {name: _rounded(values) for name, values in summary.references.items()},
        # Lists of pairs, since a user's name could be a special key of a JavaScript object.
        "table": [
            [stock, region, metrics]
            for stock, regions in table.items()
            for region, metrics in regions.items()
        ],
    }


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values).tobytes(), 6)).decode()


def map_data(maps: pd.DataFrame, triangles: pd.DataFrame, summary: Summary) -> dict[str, Any]:
    """Frames are bytes [frame, stock, visible triangle]: the shared history, then each procedure's
    years."""
    under, side = rasterise(corners_km(triangles), PIXELS)
    visible, index = np.unique(np.append(-1, under), return_inverse=True)
    history, layers = summary.years.history, []
    for column, (label, colours) in LAYERS.items():
        values = (
            maps[column]
            .to_numpy()
            .reshape(len(summary.procedures), summary.years.total, len(summary.stocks), -1)[
                ..., visible[1:]
            ]
        )
        frames = np.concatenate([values[0, :history], *values[:, history:]])
        tops = np.array([top_of(frames[:, n]) for n in range(frames.shape[1])])
        levels = np.rint(63 * np.minimum(frames / tops[:, None], 1)).astype(np.uint8)
        palette = colormaps[colours](np.linspace(0, 1, 64), bytes=True).tolist()
        layers.append(
            {"label": label, "tops": _rounded(tops), "palette": palette, "frames": _packed(levels)}
        )
    return {
        "width": under.shape[1],
        "height": under.shape[0],
        "km": _rounded(side * under.shape[1]),
        "triangles": len(visible) - 1,
        "pixels": _packed(index[1:].astype("<u4")),
        "layers": layers,
    }
