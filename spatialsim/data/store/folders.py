"""Output folders: one user at a time, whole files or none, and nothing of the user's
overwritten."""

import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from spatialsim.errors import InputError
from spatialsim.scenario.files import given
from spatialsim.scenario.files.text import read_text
from spatialsim.scenario.root import FORMAT_VERSION

MANIFEST = "manifest.json"
LOCK = ".spatialsim.lock"
SOFT_LOCK = ".spatialsim.held"
NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP  # as on some network drives
FOLDERS = "replicates", "figures", "maps"
RUN_OUTPUTS = (
    *FOLDERS,
    "report.html",
    "tows.parquet",
    "advice.csv",
    "in_season.csv",
    *(f"{name}.csv" for name in ("timeseries", "fits", "estimates", "metrics", "boundary_errors")),
    *(
        f"{name}.csv"
        for name in ("last_year_overfishing", "objectives", "draws", "drivers", "parameters")
    ),
    *(
        f"{name}.csv"
        for name in ("stocks", "indices", "published_comparison", "published_risk", "cpue_bias")
    ),
)
_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?$)\s*[=+\-@]|[\t\r]")
# Where Excel splits on semicolons it starts a cell after each, and at a line's end.
_LATER_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[ "]*[=+\-@])""")


def replicate_path(folder: Path, scenario: int, replicate: int) -> Path:
    """Numbers, not names, so that no name has to be a file name. `scenario` counts from zero."""
    return folder / "replicates" / str(scenario + 1) / f"{replicate}.zip"


def file_name(*names: str) -> str:
    """Users' names as part of a file name that is safe on any system."""
    return "-".join(re.sub(r"[^\w]+", "_", name).strip("_")[:40] or "_" for name in names)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` once it is whole on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)  # it could be a link to a file elsewhere
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        try:
            partial.replace(path)
        except PermissionError:  # as on Windows, while a spreadsheet shows the file
            raise PermissionError(
                f"{path}: cannot be replaced, and may be open in another program; close it there"
            ) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def copy(source: Path, path: Path) -> None:
    """A file, or a folder's files."""
    if source.is_dir():
        for inner in source.iterdir():
            copy(inner, path / inner.name)
        return
    with replacing(path) as partial:
        shutil.copyfile(source, partial)


def keep_given(folder: Path, names: Iterable[str]) -> None:
    """Store those of the inputs that were given as objects, under the names that they were
    given."""
    for name in names:
        if source := given.path_of(name):
            refuse_links(folder, [given.FOLDER])
            copy(source, folder / name)


def write_marker(path: Path, content: dict[str, Any]) -> None:
    """JSON with the format's version. Numbers that are not finite become null."""
    content = {"format_version": FORMAT_VERSION} | content
    plain = json.loads(
        json.dumps(content, default=lambda v: v.tolist()), parse_constant=lambda _: None
    )
    write_text(path, json.dumps(plain, indent=1, ensure_ascii=False) + "\n")


def append_csv(stream: TextIO, table: pd.DataFrame, header: bool) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""

    def as_text(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = ("'" if _FORMULA.match(value) else "") + _LATER_FORMULA.sub("'", value)
        return value if text == value else text

    for column in table.select_dtypes(exclude=["number", "bool"]):
        if any(as_text(value) is not value for value in table[column].unique()):
            table = table.assign(**{column: table[column].map(as_text)})
    names = [as_text(name) for name in table.columns] if header else False
    table.to_csv(stream, header=names, index=False, lineterminator="\n")


def write_csv(path: Path, tables: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """One table, or its parts in turn."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        for number, table in enumerate([tables] if isinstance(tables, pd.DataFrame) else tables):
            append_csv(stream, table, header=number == 0)


def read_marker(path: Path) -> dict[str, Any]:
    """A folder's manifest.json, or the like."""
    try:
        content = json.loads(read_text(path))
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is missing, or was not written by spatialsim; check the folder"
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format_version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade spatialsim"
        )
    return dict(content)


def refuse_links(folder: Path, outputs: Iterable[str] = ()) -> None:
    """Refuses any link that leads out of a folder, among all that is read or written through there.
    Other files are replaced whole, which leaves a link's target alone."""
    root = folder.resolve()
    inner_folders = [name for name in outputs if not Path(name).suffix]
    waiting = [folder / name for name in (MANIFEST, LOCK, SOFT_LOCK, *FOLDERS, *inner_folders)]
    while waiting:
        path = waiting.pop()
        if path.is_symlink() or path.is_dir():  # on Windows, a folder may be a junction
            if not Path(os.path.realpath(path)).is_relative_to(root):
                raise InputError(f"{path}: is a link out of the folder; delete it, or copy it in")
            if path.is_dir() and not path.is_symlink():
                waiting += path.iterdir()


def _lock(folder: Path) -> Any:
    """The system's own lock, which ends with its process; or, where the file system has none, a
    file that is there while the lock is held."""
    from filelock import FileLock, SoftFileLock, Timeout

    lock: Any = FileLock(folder / LOCK, blocking=False)
    try:
        try:
            lock.acquire()
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in NO_LOCKS:
                raise
            lock = SoftFileLock(folder / SOFT_LOCK, blocking=False)
            lock.acquire()
    except Timeout:
        if_none = f"; if none is, delete {lock.lock_file}" if isinstance(lock, SoftFileLock) else ""
        raise InputError(
            f"{folder}: another run is using it; wait for that, or choose another --out{if_none}"
        ) from None
    return lock


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    refuse_links(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _lock(folder)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}); choose another --out"
        ) from None
    try:
        yield
    finally:
        lock.release()


def check_claim(
    folder: Path, marker: str, identity: dict[str, Any], outputs: Iterable[str]
) -> None:
    """Refuse a folder that holds other results, or files with the names of our outputs."""
    if (folder / marker).exists():
        stored = read_marker(folder / marker).get("identity", {})
        for key, value in identity.items():
            if stored.get(key) != value:
                raise InputError(
                    f"{folder}: holds results for a different {key}; choose another --out, or "
                    "delete it"
                )
    else:
        for name in outputs:
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: would be overwritten; choose another --out, or move it"
                )


@contextmanager
def claim(
    folder: Path, marker: str, content: dict[str, Any], outputs: Iterable[str]
) -> Iterator[None]:
    """Lock a folder for the work that `content["identity"]` describes, and write its marker."""
    outputs = list(outputs)
    refuse_links(folder, outputs)
    check_claim(folder, marker, content["identity"], outputs)  # before the lock's file is made
    with locked(folder):
        check_claim(folder, marker, content["identity"], outputs)
        write_marker(folder / marker, content)
        yield
