"""Estimating a ground's stock from survey stations, and writing a scenario that starts from it."""

import re
import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialsim.api.starter import HEADER, starter_scenario
from spatialsim.arrays import Array
from spatialsim.conditioning import checks
from spatialsim.conditioning.posterior import Posterior
from spatialsim.data import store
from spatialsim.data.coordinates import Plane
from spatialsim.data.meshes import write_mesh
from spatialsim.data.shapes import read_shapes
from spatialsim.data.stations import Stations, read_stations
from spatialsim.data.surfaces import interpolate, read_depth
from spatialsim.errors import InputError
from spatialsim.loop.workers import one_thread
from spatialsim.report import condition_page
from spatialsim.scenario.files import digest
from spatialsim.scenario.text import read_bytes
from spatialsim.seabed.ground.basemap import mesh_outline
from spatialsim.streams import Streams
from spatialsim_mesh import Mesh
from spatialsim_mesh.elements import lumped_mass

MOST_NODES = 100_000
MARKER = "condition.json"
TABLES = ("surface", "sizes", "depth_effect", "variogram", "cross_validation")


def parse_years(text: str) -> list[int]:
    """Years and spans, such as "2015,2018-2020"."""
    years: list[int] = []
    for part in filter(str.strip, text.split(",")):
        if not (match := re.fullmatch(r"(\d{1,4})(?:[-:](\d{1,4}))?", part.strip())):
            raise InputError(f'--years: "{part}" is not a year; write 2018, 2018,2020 or 2018-2020')
        first, last = sorted(map(int, (match[1], match[2] or match[1])))
        years += range(first, last + 1)
    return years


def _depth(
    mesh: Mesh, plane: Plane, stations: Stations, file: Path | None, column: str
) -> Array | None:
    """[mesh node], from a file, or else from the stations' own depths."""
    depth, nodes, known = np.zeros(len(mesh.nodes)), mesh.ground_nodes, ~np.isnan(stations.depth)
    if file:
        depth[nodes] = read_depth(file, column, plane, mesh.nodes[nodes])
    elif known.any():
        depth[nodes] = interpolate(
            stations.places[known], stations.depth[known], mesh.nodes[nodes]
        )[0]
    return depth if depth.any() else None


def _zones(outline: Path, crs: str | None, field: str | None, plane: Plane, places: Array) -> Array:
    """The zone nearest to each place. With no field of names, each polygon is a zone."""
    try:
        shapes = read_shapes(outline, crs, field or "zone")
    except InputError:
        if field:
            raise
        shapes = read_shapes(outline, crs)
    nearest = shapely.STRtree(shapes.on(plane)).nearest(shapely.points(places))
    return np.asarray(
        np.unique(shapes.names, return_inverse=True)[1][nearest] if shapes.names else nearest
    )


def _describe(
    posterior: Posterior, depth: Array | None, random: np.random.Generator
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    density, mesh, edges = posterior.density, posterior.density.mesh, posterior.stations.edges
    nodes, values = mesh.ground_nodes, posterior.mode.draw(random, checks.DRAWS)
    area = lumped_mass(mesh, mesh.on_ground * 1.0)[nodes]
    draws, shares = density.at_nodes(values)[nodes], posterior.size_shares()[nodes]
    limits, mean = (0.025, 0.5, 0.975), draws.mean(axis=1)
    low, median, high = np.quantile(draws, limits, axis=1)
    surface = dict(zip(("x_m", "y_m"), mesh.nodes[nodes].T, strict=True)) | {
        "density_per_m2": mean,
        "median": median,
        "lower": low,
        "upper": high,
        "mean_length_mm": shares @ (edges[:-1] + edges[1:]) / 2,
    }
    numbers = (area * mean) @ shares
    tables = {
        "surface": pd.DataFrame(surface | ({} if depth is None else {"depth_m": depth[nodes]})),
        "sizes": pd.DataFrame({"length_mm": edges[:-1], "share": numbers / numbers.sum()}),
    }
    summary: dict[str, Any] = {"depth_effect": None}
    if depth is not None:
        grid = np.exp(np.linspace(*density.depth_scale[2:], 40))
        coefficients = values[len(mesh.nodes) + 1 : len(mesh.nodes) + 3]
        effect = np.exp(
            np.quantile(density.depth_terms(grid)[:, 1:] @ coefficients, limits, axis=1)
        )
        columns = dict(zip(("lower", "multiplier", "upper"), effect, strict=True))
        tables["depth_effect"] = pd.DataFrame({"depth_m": grid} | columns)
        summary["depth_effect"] = {
            "best_depth_m": grid[effect[1].argmax()],
            "coefficients": coefficients.mean(axis=1),
            "standard_errors": coefficients.std(axis=1),
            "log_depth_mean_and_sd": density.depth_scale[:2],
        }
    range_m, sd, dispersion = posterior.spreads.values
    errors = np.sqrt(posterior.spreads.covariance.diagonal())
    overall = np.quantile(area @ draws / area.sum(), limits)
    return {
        "stations": len(posterior.stations),
        "years": density.years[density.years != 0],
        "mean_density_per_m2": overall[1],
        "mean_density_limits": overall[::2],
        "range_km": range_m / 1000,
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
        "notes": [*posterior.stations.notes, *posterior.spreads.notes],
    } | summary, tables


def condition(
    survey: Path,
    outline: Path,
    out: Path,
    years: Sequence[int] = (),
    nodes: int = 2500,
    crs: str | None = None,
    depth_file: Path | None = None,
    depth_column: str = "depth",
    zone_field: str | None = None,
    seed: int = 1,
) -> dict[str, Any]:
    """Write the estimates, their checks, a report and a scenario. Returns condition.json's
    content."""
    import tomli_w

    started, streams = time.perf_counter(), Streams(seed, 0)
    if not 20 <= nodes <= MOST_NODES:
        raise InputError(f"--nodes: is {nodes:,}; use 20 to {MOST_NODES:,}")
    files = [survey, outline, *([depth_file] if depth_file else [])]
    for path in files:
        read_bytes(path)
    identity = {
        "input file": list(map(digest, files)),
        "set of options": [list(years), nodes, crs, depth_column, zone_field, seed],
    }
    copy = f"stations{survey.suffix.lower()}"
    outputs = (
        copy,
        "mesh",
        "scenario.toml",
        "report.html",
        "figures",
        *(f"{n}.csv" for n in TABLES),
    )
    store.check_claim(out, MARKER, identity, outputs)
    shapes = read_shapes(outline, crs)
    plane = shapes.plane(crs)
    mesh = mesh_outline(shapes, plane, nodes, None)
    stations = read_stations(survey, plane, years)
    depth = _depth(mesh, plane, stations, depth_file, depth_column)
    _zones(outline, crs, zone_field, plane, stations.places[:1])  # a bad field fails before the fit
    with one_thread():
        posterior = Posterior(mesh, stations, depth)
        summary, tables = _describe(posterior, depth, streams("surface"))
        places = posterior.stations.places
        zones = _zones(outline, crs, zone_field, plane, places)
        block = min(posterior.spreads.values[0], np.ptp(places, axis=0).max() / checks.FOLDS)
        scores = checks.cross_validate(posterior, zones, block, streams("folds"))
        zeros, tables["variogram"] = checks.simulated_surveys(posterior, streams("surveys"))
    tables["cross_validation"] = scores
    if (degrees := plane.longitude_latitude(mesh.nodes[mesh.ground_nodes])) is not None:
        tables["surface"] = tables["surface"].assign(lon=degrees[:, 0], lat=degrees[:, 1])
    summary |= {
        "cross_validation": {"block_km": block / 1000, "zones": len(set(zones))}
        | scores.set_index("model").to_dict("index"),
        "share_of_zeros": zeros,
        "seconds": time.perf_counter() - started,
        "identity": identity,
    }
    with store.claim(out, MARKER, summary, outputs):
        shutil.copyfile(survey, out / copy)
        store.write_marker(out / "mesh" / "mesh.json", {"crs": plane.crs})
        write_mesh(out / "mesh", mesh)
        condition_page.write(out, survey.name, summary, tables, mesh, places)
        if not (out / "scenario.toml").exists():  # the user may have edited it
            scenario = starter_scenario(
                summary, tables, plane, copy, float(np.median(stations.area))
            )
            store.write_text(out / "scenario.toml", HEADER + tomli_w.dumps(scenario))
    return summary
