"""Tables, shapes and grids that are given as objects, where a file could be.

Each is written to a file that is named for its content. So it is read just as a file is, a change
to it is a change of input, and results can keep a copy.
"""

import functools
import hashlib
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialsim.scenario.files.netcdf import netcdf_bytes

FOLDER = "inputs"
PREFIX = f"{FOLDER}/given-"
LONGITUDE_LATITUDE = 4326

FileOrObject = str | Path | Any
"""A file; or a DataFrame, a GeoDataFrame or an xarray object."""


@functools.cache
def _store() -> tempfile.TemporaryDirectory[str]:
    """It lasts as long as this process."""
    return tempfile.TemporaryDirectory(prefix="spatialsim-", ignore_cleanup_errors=True)


def is_an_object(value: Any) -> bool:
    """Known by its methods, so that neither geopandas nor xarray is imported for nothing."""
    is_a_table = hasattr(value, "to_csv") and hasattr(value, "columns")
    is_a_file = is_a_table or hasattr(value, "to_netcdf") or hasattr(value, "geom_type")
    return is_a_file and not isinstance(value, type)


def _write_shapes(shapes: Any, stem: Path) -> Path:
    """Points become a table with their positions."""
    import pandas as pd

    shapes = shapes if hasattr(shapes, "columns") else shapes.to_frame("geometry")
    are_points = (shapes.geom_type.dropna() == "Point").all()
    if shapes.crs and (are_points or not shapes.crs.to_epsg()):
        shapes = shapes.to_crs(LONGITUDE_LATITUDE)
    if are_points:
        names = ("lon", "lat") if shapes.crs else ("x", "y")
        positions = dict(zip(names, (shapes.geometry.x, shapes.geometry.y), strict=True))
        table = pd.DataFrame(shapes.drop(columns=shapes.geometry.name))
        return _write(table.assign(**positions), stem)
    path = stem.with_suffix(".geojson")
    path.write_text(shapes.to_json(drop_id=True, default=str), encoding="utf-8")
    return path


def _write(value: Any, stem: Path) -> Path:
    if hasattr(value, "geom_type"):
        return _write_shapes(value, stem)
    if hasattr(value, "to_netcdf"):
        dataset = (
            value if hasattr(value, "data_vars") else value.to_dataset(name=value.name or "value")
        )
        stem.with_suffix(".nc").write_bytes(netcdf_bytes(dataset.compute()))
        return stem.with_suffix(".nc")
    path = stem.with_suffix(".csv")
    value.to_csv(path, index=any(value.index.names), na_rep="NA", lineterminator="\n")
    return path


def path_of(name: str) -> Path | None:
    """The file of an object that this process was given."""
    if not name.startswith(PREFIX):
        return None
    path = Path(_store().name) / Path(name).name
    return path if path.exists() else None


def adopted(path: Path) -> Path:
    """A copy of the file that an object was written to, named for its content."""
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
    return Path(shutil.copyfile(path, Path(_store().name) / f"given-{digest}{path.suffix}"))


def as_file(value: FileOrObject) -> Path:
    if not is_an_object(value):
        return path_of(str(value)) or Path(value)
    with tempfile.TemporaryDirectory(dir=_store().name) as folder:
        return adopted(_write(value, Path(folder) / "new"))


def as_folder(tables: Mapping[str, FileOrObject]) -> Path:
    """A folder with a file for each table, under its name."""
    files = {name: as_file(table) for name, table in tables.items()}
    content = b"".join(name.encode() + path.read_bytes() for name, path in sorted(files.items()))
    folder = Path(_store().name) / f"given-{hashlib.sha256(content).hexdigest()[:12]}"
    folder.mkdir(exist_ok=True)
    for name, path in files.items():
        shutil.copyfile(path, folder / (Path(name).name + path.suffix))
    return folder


def name_of(path: Path) -> str:
    """How a scenario names a file from any folder."""
    name = f"{FOLDER}/{path.name}"
    return name if path_of(name) == path else str(path.resolve())


def with_objects_named(value: Any) -> Any:
    """A scenario's content, with the name of a file in place of each such object."""
    if is_an_object(value):
        return name_of(as_file(value))
    if isinstance(value, Mapping):
        return {key: with_objects_named(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [with_objects_named(inner) for inner in value]
    return value
