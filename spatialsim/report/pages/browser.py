"""The data that the report's script draws: the comparison table, trajectories and yearly maps."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from spatialsim.arrays import Array
from spatialsim.report.figures.map_frame import MapFrame, cell_outlines, rasterise, scale_bar
from spatialsim.report.figures.maps import CLOSE_LAYER, LAYERS, ColourScale
from spatialsim.report.metrics import rounding
from spatialsim.report.metrics.summary import Summary

PIXELS = 420
CLOSE_PIXELS = 300  # along a map's longer side
LEVELS = 64  # of colour; closed ground has this added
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
    "p_below_limit": ("Years below the limit (%)", 100),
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
        "limits": [limit._replace(values=_rounded(limit.values)) for limit in summary.limits],
        # Lists of pairs, since a user's name could be a special key of a JavaScript object.
        "table": [
            [stock, region, metrics]
            for stock, regions in table.items()
            for region, metrics in regions.items()
        ],
    }


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values).tobytes(), 6)).decode()


def _frames(table: pd.DataFrame, column: str, summary: Summary) -> Array:
    """The frames of a map [frame, stock, place]: the shared history, and then each procedure's
    years."""
    shape = len(summary.procedures), summary.years.total, len(summary.stocks), -1
    values = table[column].to_numpy().reshape(shape)
    history = summary.years.history
    return np.concatenate([values[0, :history], *values[:, history:]])


def _view(
    under: Array,
    side_km: float,
    layers: dict[tuple[str, str], Array],
    scales: Array,
    is_closed: Array | None = None,
) -> dict[str, Any]:
    """Frames, by label and colours, become bytes [frame, stock, visible place]. Those with one
    number in `scales` [frame] share a colour scale."""
    visible, index = np.unique(np.append(-1, under), return_inverse=True)
    marks = 0 if is_closed is None else LEVELS * is_closed[..., visible[1:]]
    drawn = []
    for (label, colours), every in layers.items():
        frames = every[..., visible[1:]]
        groups = (frames[scales == scale].swapaxes(0, 1) for scale in range(scales.max() + 1))
        tops, powers = np.array([list(map(ColourScale.of, group)) for group in groups]).transpose(
            2, 0, 1
        )
        shades = np.clip(frames / tops[scales, :, None], 0, 1) ** powers[scales, :, None]
        levels = np.rint((LEVELS - 1) * shades) + marks
        palette = colormaps[colours](np.linspace(0, 1, LEVELS), bytes=True).tolist()
        packed = _packed(levels.astype(np.uint8))
        drawn.append(
            {"label": label, "palette": palette, "frames": packed}
            | {"tops": _rounded(tops), "middles": _rounded(tops * 0.5 ** (1 / powers))}
        )
    return {
        "width": under.shape[1],
        "height": under.shape[0],
        "km": side_km * under.shape[1],
        "scale": scale_bar(side_km * under.shape[1]),
        "places": len(visible) - 1,
        "pixels": _packed(index[1:].astype("<u4")),
        "layers": drawn,
    }


def map_data(tables: dict[str, pd.DataFrame], summary: Summary) -> list[dict[str, Any]]:
    """The whole ground, and the close view if the results have one."""
    maps = tables["maps"]
    frame = MapFrame(tables["triangles"])
    is_closed = _frames(maps, "closed", summary) > 0 if "closed" in maps else None
    layers = {about: _frames(maps, column, summary) for column, about in LAYERS.items()}
    past, managed = np.split(np.arange(summary.years.total), [summary.years.history])
    year = np.append(past, np.tile(managed, len(summary.procedures)))
    whole = _view(*rasterise(frame.corners, PIXELS), layers, 0 * year, is_closed)
    whole |= {"borders": _rounded(frame.borders), "ticks": frame.ticks, "names": frame.names}
    if (cells := tables.get("cells")) is None:
        return [whole]
    whole["square"] = frame.square(cells)
    (column, label, colours) = CLOSE_LAYER
    pixels = rasterise(cell_outlines(cells), CLOSE_PIXELS, np.full(2, whole["square"][2]))
    layers = {(label, colours): _frames(tables["close_view"], column, summary)}
    return [whole, _view(*pixels, layers, year)]
