"""Other people's files and folders, tried with our own and with a mock on loopback."""

import contextlib
import csv
import io
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rasterio

import spatialsim
from fixtures.reading import depths_in
from spatialsim import InputError
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.shapes import read_shapes
from spatialsim.data.store import archive, folders
from worlds import ROOT

SERVER = """
import http.server
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        print(self.path, flush=True)
        self.send_error(404)
    do_HEAD = do_GET
server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""
PLACES = np.array([[100.0, 100], [900, 800], [100, 900]])
SQUARE = {"type": "Polygon", "coordinates": [[[-67, 41], [-66, 41], [-66, 42], [-67, 41]]]}


@pytest.fixture
def mock(monkeypatch):
    """Its address, and a function that stops it and gives the requests that it had. It is a
    process, since GDAL holds the interpreter while it waits."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER], **pipes) as server:

        def requests():
            server.kill()
            return server.stdout.read().split()

        yield f"http://127.0.0.1:{server.stdout.readline().strip()}", requests
        server.kill()


def virtual_raster(address, side=2000):
    source = (
        f"<SimpleSource><SourceFilename>/vsicurl/{address}/a.tif</SourceFilename></SimpleSource>"
    )
    return (
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}"><GeoTransform>0,1,0,2000,0,-1'
        '</GeoTransform><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        f'<VRTRasterBand dataType="Byte" band="1">{source}</VRTRasterBand></VRTDataset>'
    )


def virtual_layer(address):
    source = f"<SrcDataSource>/vsicurl/{address}/a.geojson</SrcDataSource>"
    return f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'


def test_the_mock_would_see_a_request(mock, tmp_path):
    (tmp_path / "depth.tif").write_text(virtual_raster(mock[0]))
    with (
        contextlib.suppress(rasterio.RasterioIOError),
        rasterio.open(tmp_path / "depth.tif") as image,
    ):
        image.read(1)
    assert mock[1]()


def test_a_raster_makes_no_request(mock, tmp_path):
    path, plane = tmp_path / "depth.tif", Plane("local", "local")
    path.write_text(virtual_raster(mock[0]))
    with pytest.raises(InputError, match="cannot be read as a GeoTIFF"):
        depths_in(path, None, plane, PLACES)
    path.unlink()
    shape = {"width": 2000, "height": 2000, "count": 1, "dtype": "uint8", "compress": "lzw"}
    with rasterio.open(
        path, "w", transform=rasterio.Affine(1, 0, 0, 0, -1, 2000), **shape
    ) as image:
        image.write(np.full((2000, 2000), 40, np.uint8), 1)
        image.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{mock[0]}/b.tif")
    for ending, side in (("ovr", 1000), ("msk", 2000)):
        (tmp_path / f"depth.tif.{ending}").write_text(virtual_raster(mock[0], side))
    assert depths_in(path, None, plane, PLACES) == pytest.approx(40)
    assert not mock[1]()


@pytest.mark.parametrize("name", ["bed.shp", "bed.gpkg", "bed.geojson", "bed.vrt", "bed.kml"])
def test_a_file_of_polygons_makes_no_request(mock, tmp_path, name):
    linked = SQUARE | {"crs": {"type": "link", "properties": {"href": f"{mock[0]}/crs"}}}
    for content in (virtual_layer(mock[0]), json.dumps(linked)):
        (tmp_path / name).write_text(content)
        with zipfile.ZipFile(tmp_path / "bed.zip", "w") as zipped:
            zipped.writestr(name, content)
        for path in (tmp_path / name, tmp_path / "bed.zip"):
            with pytest.raises(InputError):
                read_shapes(path, None)
    named = SQUARE | {"crs": {"type": "name", "properties": {"name": f"{mock[0]}/crs"}}}
    (tmp_path / "named.geojson").write_text(json.dumps(named))
    with contextlib.suppress(InputError):
        read_shapes(tmp_path / "named.geojson", None)
    assert not mock[1]()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format_1/regional", tmp_path / "run")


@pytest.mark.parametrize("name", ["figures", "replicates/1", "manifest.json", folders.LOCK])
def test_a_link_out_of_a_folder_is_refused(folder, name, call):
    inside, outside = folder / name, folder.parent / "elsewhere"
    inside.rename(outside) if inside.exists() else outside.mkdir()
    inside.symlink_to(outside)
    status, _, error = call("report", folder)
    assert status == 2 and "link out of the folder" in error
    with pytest.raises(InputError, match="link out"):
        spatialsim.open_results(folder)


@pytest.mark.parametrize("name", [".metrics.csv.partial", "metrics.csv"])
def test_a_file_is_never_written_through_a_link(tmp_path, name):
    (tmp_path / "theirs").write_text("kept")
    (tmp_path / name).symlink_to(tmp_path / "theirs")
    folders.write_text(tmp_path / "metrics.csv", "ours")
    assert [(tmp_path / name).read_text() for name in ("theirs", "metrics.csv")] == ["kept", "ours"]


@pytest.mark.parametrize("kind", ["pgf", "../../png"])
def test_a_manifest_is_validated(folder, kind, call):
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    manifest["scenario"]["output"]["figure_formats"] = [kind]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    status, _, error = call("report", folder)
    assert status == 2 and "figure_formats" in error and len(list(folder.parent.iterdir())) == 1


@pytest.mark.parametrize("packed_by", ["zip", "zstd", "lz4", "nulls"])
def test_an_oversized_member_is_refused(tmp_path, packed_by):
    column = pa.nulls(10**9) if packed_by == "nulls" else np.zeros(30_000_000)
    table, sink = pa.table({"ssb": column}), io.BytesIO()
    options = pa.ipc.IpcWriteOptions(
        compression=packed_by if packed_by in ("zstd", "lz4") else None
    )
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    with zipfile.ZipFile(tmp_path / "1.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        zipped.writestr("timeseries.arrow", sink.getbuffer())
    with pytest.raises(InputError, match="would unpack to"):
        archive.unpack(tmp_path / "1.zip", "timeseries")


def test_no_cell_is_a_formula_however_a_spreadsheet_splits_the_line(tmp_path):
    names = ["a;=2+2", 'a;"=2+2', "a\n@x", "=1", "a\t-b", "closed; max_f"]
    folders.write_csv(tmp_path / "t.csv", pd.DataFrame({"stock": "s", "name": names}))
    text = (tmp_path / "t.csv").read_text("utf-8")
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert "closed; max_f" in text
