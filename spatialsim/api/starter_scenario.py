"""The scenario that `spatialsim condition` writes, for the user to finish."""

from typing import Any

import numpy as np
import pandas as pd

from spatialsim.data.places.coordinates import Plane

HEADER = """\
# Each replicate starts from its own posterior draw of density and sizes.
# From the survey: the start, the habitat, and any sizes' span.
# INVENTED, and for you to replace: growth, weight, maturity, mortality, the level and variability
# of recruitment, the cell area, gear, fishing and procedures.
"""
RANGE_FOUND = "# The range of the recruitment field is the survey's.\n"
RANGE_INVENTED = (
    "# The range of the recruitment field is INVENTED too: the survey does not tell it.\n"
)
INVENTED_RANGE = 0.2  # of the side of a square as large as the ground
MORTALITY = 0.2
GROWTH_RATE = 0.4
INVENTED_SPAN_MM = 10.0, 150.0
MOST_CELLS = 500_000  # so that a first run is quick


def header(summary: dict[str, Any]) -> str:
    return HEADER + (RANGE_FOUND if summary["range_is_determined"] else RANGE_INVENTED)


def _span_of_sizes(sizes: pd.DataFrame | None) -> tuple[float, float]:
    """The smallest, and the length that nearly all of the weight is under (mm)."""
    if sizes is None:
        return INVENTED_SPAN_MM
    lengths, shares = sizes.to_numpy().T
    weights = np.cumsum(shares * lengths**3)
    width = np.diff(lengths).min() if len(lengths) > 1 else 0
    largest = lengths[np.searchsorted(weights, 0.995 * weights[-1])] + width
    return float(lengths[0]), float(max(largest, 2 * lengths[0]))


def starter_scenario(
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    plane: Plane,
    start: dict[str, Any],
    tow: float,
) -> dict[str, Any]:
    """`start` names the survey, and says how to read it. `tow` is its usual area (m²)."""
    smallest, largest = _span_of_sizes(tables.get("sizes"))

    def rounded(value: float) -> float:
        return float(f"{value:.4g}")

    def curve(share: float) -> dict[str, float]:
        return {"l50_mm": rounded(share * largest), "l95_mm": rounded((share + 0.15) * largest)}

    ground: dict[str, Any] = {
        "mesh": "mesh",
        "crs": plane.given,
        "cell_area_m2": rounded(tow),
        "tows_per_cell": int(np.ceil(1e6 * summary["area_km2"] / tow / MOST_CELLS)),
    }
    if "depth_m" in tables["surface"]:
        used = (
            ("depth_m", "lon", "lat") if "lon" in tables["surface"] else ("depth_m", "x_m", "y_m")
        )
        unused = [name for name in tables["surface"] if name not in used]
        ground["depth"] = {"file": "surface.csv", "column": "depth_m", "ignore": unused}
    usual = tables["years"].mean()
    if "density_per_m2" in usual:
        recruitment = {"unfished_per_m2": rounded(2 * MORTALITY * usual["density_per_m2"])}
    else:
        tonnes = 1000 * usual["biomass_kg_per_m2"] * summary["area_km2"]
        recruitment = {"unfished_biomass_t": rounded(2 * tonnes)}
    range_km = INVENTED_RANGE * np.sqrt(summary["area_km2"])
    spreads = {}
    if summary["range_is_determined"]:
        range_km = summary["range_km"]
        spreads = {key: rounded(summary[key]) for key in ("range_km", "log_sd", "dispersion")}
    species = {
        "sizes": 20,
        "min_length_mm": smallest,
        "natural_mortality_per_year": MORTALITY,
        "growth": {"linf_mm": largest, "k_per_year": GROWTH_RATE},
        "weight": {"a_kg": 2e-8, "b": 3},
        "maturity": curve(0.45),
        "recruitment": recruitment,
        "start": start | {"years": summary["years"].tolist()} | spreads,
    }
    gear = {"efficiency": 0.5, "selectivity": curve(0.65), "history_f": 0.2}
    sampler = {"efficiency": 1, "selectivity": curve(0.25)}
    rule = {"method": "constant-f", "share": 0.75}
    return {
        "format_version": 1,
        "name": "conditioned",
        "replicates": 4,
        "years": {"first": int(summary["years"].max(initial=1)), "history": 5, "feedback": 10},
        "seabed": {
            "burn_in_years": 0,
            "ground": ground,
            "recruitment_field": {"range_km": rounded(range_km), "log_sd": 0.8},
            "species": {"stock": species},
            "fleets": {"dredge": {"catches": {"stock": gear}}},
            "surveys": {
                "survey": {"tows": 300, "tow_area_m2": rounded(tow), "catches": {"stock": sampler}}
            },
        },
        "procedures": {
            "status quo": {},
            "perfect knowledge": {"assessment": {"method": "perfect-knowledge"}, "rule": rule},
        },
    }
