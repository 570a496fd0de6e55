"""One replicate's tables as a zip of Arrow files. Reading one never runs code."""

import io
import zipfile
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa

from spatialsim.errors import InputError


def pack(tables: dict[str, pd.DataFrame]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, frame in tables.items():
            # A plug-in's detail may be a word in one row and a number in another.
            mixed = [
                column for column, kind in frame.dtypes.items() if kind == "object" and len(frame)
            ]
            frame = frame.astype(dict.fromkeys(mixed, "string")) if mixed else frame
            table = pa.Table.from_pandas(
                frame, preserve_index=False, nthreads=1
            ).replace_schema_metadata()
            sink = pa.BufferOutputStream()
            with pa.ipc.new_file(sink, table.schema) as writer:
                writer.write_table(table)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.arrow"),
                sink.getvalue().to_pybytes(),
                zipfile.ZIP_DEFLATED,
                1,
            )
    return buffer.getvalue()


def unpack(path: Path, name: str) -> pa.Table | None:
    """The table of this name, if the replicate has one."""
    try:
        with zipfile.ZipFile(path) as archive:
            if f"{name}.arrow" not in archive.namelist():
                return None
            return pa.ipc.open_file(archive.read(f"{name}.arrow")).read_all()
    except (zipfile.BadZipFile, zlib.error, pa.ArrowInvalid, EOFError) as error:
        raise InputError(
            f"{path}: is damaged ({error}); delete it, and run the same command again"
        ) from None
