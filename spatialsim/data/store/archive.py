"""One replicate's tables as a zip of Arrow files. Reading one never runs code."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from spatialsim.data.store.unzipping import most_bytes, oversized, refuse_oversized
from spatialsim.errors import InputError

CODEC_MARKS = 0xFD2FB528, 0x184D2204  # of Zstandard and LZ4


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


def _table(path: Path, content: bytes) -> pa.Table:
    """Ours are never compressed inside, and have a value or a mark for every cell. A compressed
    buffer is its unpacked length, and then its codec's mark."""
    words = np.frombuffer(content, "<i8", len(content) // 8)
    lengths = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, CODEC_MARKS)]
    if (unpacked := lengths[(lengths > 0) & (lengths < 2**46)].sum()) > most_bytes(path):
        raise oversized(path, unpacked)
    table = pa.ipc.open_file(content).read_all()
    if (cells := table.num_rows * table.num_columns) > 8 * len(content) + 1e6:
        raise oversized(path, 8 * cells)
    return table


def unpack(path: Path, name: str) -> pa.Table | None:
    """The table of this name, if the replicate has one."""
    try:
        with zipfile.ZipFile(path) as archive:
            if f"{name}.arrow" not in archive.namelist():
                return None
            refuse_oversized(path, archive)
            return _table(path, archive.read(f"{name}.arrow"))
    except (zipfile.BadZipFile, zlib.error, pa.ArrowInvalid, EOFError) as error:
        raise InputError(
            f"{path}: is damaged ({error}); delete it, and run the same command again"
        ) from None
