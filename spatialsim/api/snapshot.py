"""Estimating a ground's stock from survey stations, and writing a scenario that starts from it."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from spatialsim.api.returned import Output
from spatialsim.api.starter_scenario import header, starter_scenario
from spatialsim.arrays import Array
from spatialsim.conditioning import checks
from spatialsim.conditioning.posterior import SnapshotPosterior
from spatialsim.conditioning.summary import describe, in_words
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.meshes import write_mesh
from spatialsim.data.places.shapes import Shapes, read_shapes
from spatialsim.data.places.surfaces import interpolate, read_depth
from spatialsim.data.store import folders
from spatialsim.data.surveys.stations import Stations, read_stations
from spatialsim.data.tables.options import Options
from spatialsim.errors import InputError
from spatialsim.loop.running.workers import one_thread
from spatialsim.report.pages import condition_page
from spatialsim.scenario.files.finding import Reading, digest, warnings_of, words_of
from spatialsim.scenario.files.given import as_file, name_of
from spatialsim.scenario.files.text import read_bytes
from spatialsim.scenario.seabed.ground import Surface
from spatialsim.scenario.seabed.tables import SurveyTable
from spatialsim.seabed.ground.basemap import mesh_outline
from spatialsim.streams import Streams
from spatialsim_mesh import Mesh

MOST_NODES = 100_000
MARKER = "condition.json"
TABLES = ("surface", "sizes", "depth_effect", "variogram", "cross_validation", "years")


def _depth(
    mesh: Mesh,
    plane: Plane,
    stations: Stations,
    file: Surface | None,
    readings: list[Reading],
) -> Array | None:
    """The depth [mesh node], from a file, or else from the stations' own depths."""
    depth = np.zeros(len(mesh.nodes))
    nodes = mesh.ground_nodes
    known = ~np.isnan(stations.depth)
    if file:
        found = read_depth(as_file(file.file), file, plane, mesh.nodes[nodes], Options("depth:"))
        depth[nodes] = found.values[0]
        readings.append(found.reading)
    elif known.any():
        depth[nodes] = interpolate(
            stations.places[known], stations.depth[known], mesh.nodes[nodes]
        )[0]
    return depth if depth.any() else None


def _zoned_outline(path: Path, crs: str | None, field: str | None, layer: str | None) -> Shapes:
    try:
        return read_shapes(path, crs, field or "zone", layer)
    except InputError:
        if field:
            raise
        return read_shapes(path, crs, layer=layer)


def _zones(shapes: Shapes, plane: Plane, places: Array) -> Array:
    """The zone nearest to each place. With no field of names, each polygon is a zone."""
    nearest = shapely.STRtree(shapes.on(plane)).nearest(shapely.points(places))
    return np.asarray(
        np.unique(shapes.names, return_inverse=True)[1][nearest] if shapes.names else nearest
    )


def condition_on_survey(
    survey: Path,
    outline: Path,
    out: Path,
    years: Sequence[int] = (),
    nodes: int = 2500,
    crs: str | None = None,
    depth_file: Surface | None = None,
    zone_field: str | None = None,
    seed: int = 1,
    layer: str | None = None,
    table: SurveyTable | None = None,
) -> Output:
    """Write the estimates, their checks, a report and a scenario."""
    import tomli_w

    started = time.perf_counter()
    streams = Streams(seed, 0)
    if not 20 <= nodes <= MOST_NODES:
        raise InputError(f"--nodes: is {nodes:,}; use 20 to {MOST_NODES:,}")
    table = table or SurveyTable()
    hauls = as_file(table.hauls) if table.hauls else None
    depths = as_file(depth_file.file) if depth_file else None
    files = list(filter(None, [survey, outline, depths, hauls]))
    for path in files:
        read_bytes(path)
    how_read = table.model_dump(exclude_defaults=True, exclude={"hauls"})
    of_depths = depth_file and depth_file.model_dump(exclude_defaults=True, exclude={"file"})
    identity = {
        "layer": layer,
        "reading of the survey": how_read or None,
        "input file": list(map(digest, files)),
        "set of options": [list(years), nodes, crs, of_depths, zone_field, seed],
    }
    copies = {"survey": (survey, f"stations{survey.suffix.lower()}")}
    if hauls:
        copies["hauls"] = hauls, f"hauls{hauls.suffix.lower()}"
    names = {key: name for key, (_, name) in copies.items()}
    outputs = (
        *names.values(),
        "mesh",
        "scenario.toml",
        "report.html",
        "figures",
        *(f"{n}.csv" for n in TABLES),
    )
    folders.check_claim(out, MARKER, identity, outputs)
    shapes = read_shapes(outline, crs, layer=layer)
    zoned = _zoned_outline(outline, crs, zone_field, layer)
    plane = shapes.plane(crs)
    stations = read_stations(survey, plane, years, table, hauls=hauls)
    mesh = mesh_outline(shapes, plane, nodes, None)
    readings = [stations.reading, Reading(zoned.reading)]
    depth = _depth(mesh, plane, stations, depth_file, readings)
    with one_thread():
        posterior = SnapshotPosterior(mesh, stations, depth)
        summary, tables = describe(posterior, depth, streams("surface"))
        places = posterior.stations.places
        zones = _zones(zoned, plane, places)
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
        "readings": words_of(readings),
        "warnings": warnings_of(readings),
        "notes": [*warnings_of(readings), *summary["notes"]],
        "seconds": time.perf_counter() - started,
        "identity": identity,
    }
    with folders.claim(out, MARKER, summary, outputs):
        for source, name in copies.values():
            folders.copy(source, out / name)
        folders.keep_given(out, map(name_of, files))
        folders.write_marker(out / "mesh" / "mesh.json", {"crs": plane.crs})
        write_mesh(out / "mesh", mesh)
        drawings = condition_page.write(out, survey.name, summary, tables, mesh, places)
        if not (out / "scenario.toml").exists():  # the user may have edited it
            scenario = starter_scenario(
                summary, tables, plane, names | how_read, float(np.median(stations.area))
            )
            folders.write_text(out / "scenario.toml", header(summary) + tomli_w.dumps(scenario))
    headline = [f"Mean density: {line}" for line in in_words(summary)]
    headline += [
        "The field's range is {range_km:.3g} km, and its variance {variance:.3g}.".format(**summary)
    ]
    return Output(out, summary, tables, headline, drawings)
