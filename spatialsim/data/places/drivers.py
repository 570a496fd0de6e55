"""Holding GDAL to the formats that we read.

It chooses a driver by a file's content, whatever the name, and some drivers fetch addresses or run
commands. So a file reaches it only once its content is known to be of one of ours.
"""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from spatialsim.errors import InputError

SHAPEFILE = b"\0\0\x27\x0a"
SQLITE = b"SQLite format 3\0"
FLATGEOBUF = b"fgb\x03"
GEOJSON_KEYS = "features", "geometry", "geometries", "coordinates", "objects"
_OTHER_SOURCES = re.compile(r"using\s+\W?virtual|ogr_(datasource|geocode)|gdal_get_", re.IGNORECASE)
_KML = re.compile(rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<kml\b")


def _refusal(path: Path) -> InputError:
    return InputError(
        f"{path}: cannot be read as polygons (it is none of the formats that are read); give "
        "GeoJSON, a GeoPackage, a CSV, or a shapefile with its .shx, .dbf and .prj"
    )


def plain_geojson(path: Path, text: str) -> bytes:
    """Written afresh, so that no other driver can find its own mark in it."""

    def without_links(table: dict[str, Any]) -> dict[str, Any]:
        crs = table.get("crs")
        if isinstance(crs, dict) and str(crs.get("type")).lower() not in ("name", "epsg", "ogc"):
            raise InputError(f"{path}: its crs is a link, which is never followed; name it instead")
        return table

    try:
        content = json.loads(text, object_hook=without_links, strict=False)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read as polygons ({error}); mend its JSON") from None
    if not isinstance(content, dict) or not any(key in content for key in GEOJSON_KEYS):
        raise _refusal(path)
    text = json.dumps(content, ensure_ascii=False).replace("<", "\\u003c")
    return text.replace("gdal_streamed_alg", "").encode(errors="replace")


def _check_geopackage(path: Path, content: bytes) -> None:
    """Refuses a GeoPackage whose tables or views name other sources."""
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content[:18] + b"\1\1" + content[20:])  # with no journal beside it
            schema = database.execute("select sql from sqlite_master").fetchall()
    except sqlite3.Error:
        raise _refusal(path) from None
    if _OTHER_SOURCES.search(repr(schema).replace("\\n", " ")):
        raise InputError(
            f"{path}: draws on other sources, which are never opened; export its layer"
        )


def check_content(path: Path, content: bytes) -> None:
    """Refuses content that is in none of our formats, for all but GeoJSON. `path` is for the
    message."""
    if content.startswith(SQLITE):
        _check_geopackage(path, content)
    elif _KML.match(content):
        if re.search(
            rb"(?i)<(\w+:)?(NetworkLink|OGRVRT|OGRWFS|WFS_)|<!ENTITY|opengis.net/gml", content
        ):
            raise InputError(f"{path}: links to other sources, which are never opened; export it")
    elif not content.startswith((SHAPEFILE, FLATGEOBUF)):
        raise _refusal(path)
