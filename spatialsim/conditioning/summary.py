"""A posterior as the numbers and tables that `spatialsim condition` writes."""

from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.density import Density
from spatialsim.conditioning.posterior import DRAWS, SnapshotPosterior

QUANTILES = 0.025, 0.5, 0.975
MOST_UNSEEN = 3.69  # the 97.5% limit of a Poisson mean, when none was counted


def _years(posterior: SnapshotPosterior, draws: Array, name: str) -> pd.DataFrame:
    density = posterior.density
    lot = posterior.stations.lot_kg or 1
    low, median, high = np.quantile(posterior.yearly_means(draws), QUANTILES, axis=1)
    return pd.DataFrame(
        {
            "year": density.years,
            "stations": np.bincount(density.year_of),
            name: lot * median * ~density.is_empty,
            "lower": lot * low * ~density.is_empty,
            "upper": lot * np.where(density.is_empty, MOST_UNSEEN / density.swept, high),
        }
    )


def _depth_effect(density: Density, draws: Array) -> tuple[dict[str, Any], pd.DataFrame]:
    grid = np.exp(np.linspace(*density.depth_scale[2:], 40))
    coefficients = density.depth_coefficients(draws)
    low, effect, high = np.exp(
        np.quantile(density.depth_terms(grid) @ coefficients, QUANTILES, axis=1)
    )
    summary = {
        "best_depth_m": grid[effect.argmax()],
        "coefficients": coefficients.mean(axis=1),
        "standard_errors": coefficients.std(axis=1),
        "log_depth_mean_and_sd": density.depth_scale[:2],
    }
    return summary, pd.DataFrame(
        {"depth_m": grid, "lower": low, "multiplier": effect, "upper": high}
    )


def describe(
    posterior: SnapshotPosterior, depth: Array | None, random: np.random.Generator
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """A survey of weights gives `biomass_kg_per_m2` wherever counts give `density_per_m2`."""
    density = posterior.density
    mesh = posterior.density.mesh
    stations = posterior.stations
    nodes = mesh.ground_nodes
    draws = posterior.mode.draw(random, DRAWS)
    lot = stations.lot_kg or 1
    name = "biomass_kg_per_m2" if stations.lot_kg else "density_per_m2"
    at_nodes = lot * posterior.densities(draws)[nodes]
    low, median, high = np.quantile(at_nodes, QUANTILES, axis=1)
    surface = pd.DataFrame(mesh.nodes[nodes], columns=["x_m", "y_m"]).assign(
        **{name: at_nodes.mean(axis=1)}, median=median, lower=low, upper=high
    )
    tables = {"surface": surface, "years": _years(posterior, draws, name)}
    if len(edges := stations.edges):
        by_size = posterior.mean_by_size(draws)[nodes]
        surface["mean_length_mm"] = ratio(
            by_size @ (edges[:-1] + edges[1:]) / 2, by_size.sum(axis=1)
        )
        numbers = posterior.area[nodes] @ by_size
        tables["sizes"] = pd.DataFrame({"length_mm": edges[:-1], "share": numbers / numbers.sum()})
    depth_effect = None
    if depth is not None:
        surface["depth_m"] = depth[nodes]
    if depth is not None and np.ptp(density.depth_scale[2:]) > 1e-6:  # the stations' depths differ
        depth_effect, tables["depth_effect"] = _depth_effect(density, draws)

    range_m, sd, dispersion = posterior.spreads.values
    errors = np.sqrt(posterior.spreads.covariance.diagonal())
    last = tables["years"].iloc[-1]
    summary = {
        "stations": len(stations),
        "years": density.years[density.years != 0],
        "by_year": tables["years"].to_dict("records"),
        "mean_density_per_m2": None,
        f"mean_{name}": last[name],
        "mean_density_limits": [last["lower"], last["upper"]],
        "range_km": range_m / 1000,
        "range_is_determined": posterior.spreads.determine_the_range,
        "log_sd": sd,
        "variance": sd**2,
        "dispersion": dispersion,
        "log_standard_errors": dict(
            zip(
                ("range_km", "log_sd", "dispersion"),
                np.where(errors > 0, errors, np.nan),
                strict=True,
            )
        ),
        "area_km2": mesh.ground_area / 1e6,
        "far_from_stations": {
            "km": posterior.far_m / 1000,
            "share": posterior.far_share(),
            "share_in_last_year": posterior.far_share(last_year=True),
        },
        "depth_effect": depth_effect,
        "notes": [*stations.notes, *posterior.notes],
    }
    if not summary["range_is_determined"]:
        summary["notes"].append(
            "These stations do not determine the field's range, so the recruitment field in "
            "scenario.toml has an invented one. Replace it, or try several as a factor."
        )
    return summary, tables


def in_words(summary: dict[str, Any]) -> list[str]:
    """Each year's estimate, with its interval."""
    lines = []
    for year_row in summary["by_year"]:
        is_weight = "biomass_kg_per_m2" in year_row
        value = year_row["biomass_kg_per_m2" if is_weight else "density_per_m2"]
        lines.append(
            (f"{year_row['year']}: " if year_row["year"] else "")
            + f"{value:.3g} {'kg ' if is_weight else ''}per m² (95%: {year_row['lower']:.3g} to "
            f"{year_row['upper']:.3g}), from {year_row['stations']:,} stations."
        )
    return lines
