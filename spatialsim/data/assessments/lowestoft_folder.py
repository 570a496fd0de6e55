"""Which file of a Lowestoft (ICES) folder holds what: by name, index file or content."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from spatialsim.data.assessments.lowestoft_files import read_by_age, read_tuning, type_code
from spatialsim.errors import InputError
from spatialsim.scenario.files.text import read_text


class FileKind(NamedTuple):
    """`code` is that of the file's second line, and `place` counts the index file's names."""

    vpa_name: str
    meaning: str
    code: int | None = None
    place: int | None = None


ROLES = {  # by SAM's names
    "cn": FileKind("canum", "catch numbers", code=2, place=1),
    "cw": FileKind("weca", "catch weights", code=3, place=2),
    "sw": FileKind("west", "stock weights", code=4, place=3),
    "mo": FileKind("matprop", "maturity", code=6, place=5),
    "nm": FileKind("natmor", "natural mortality", code=5, place=4),
    "pf": FileKind("fprop", "the share of F before spawning", code=7, place=6),
    "pm": FileKind("mprop", "the share of M before spawning", code=8, place=7),
    "lf": FileKind("lanfrac", "the share landed"),
    "lw": FileKind("wela", "landed weights"),
    "dw": FileKind("wedi", "discard weights"),
    "survey": FileKind("fleet", "the surveys", place=10),
}
SUFFIXES = (".dat", ".txt", ".csv", ".tsv", ".tun", "")
LARGEST_BYTES = 5_000_000  # of a file that is opened to see what it holds
FEWEST_INDEXED = 3
FIRST_TUNING_CODE = 100  # a file of surveys has this plus their number


def _add(found: dict[str, Path], role: str, path: Path) -> None:
    if found.setdefault(role, path) != path:
        raise InputError(
            f"{path}: could hold {ROLES[role].meaning}, and {found[role].name} is there too; "
            "keep one of them"
        )


def _by_name(files: list[Path], prefix: str = "", ending: str = "") -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in (path for path in files if path.suffix.lower() in SUFFIXES):
        for name, role in ROLES.items():
            if path.stem.lower() in (prefix + name + ending, prefix + role.vpa_name + ending):
                _add(found, name, path)
    return found


def _by_shared_name(files: list[Path]) -> dict[str, Path]:
    """Such as baycn.dat and baycw.dat, or cn_2020.dat and cw_2020.dat."""
    found: dict[str, Path] = {}
    for stem in (path.stem.lower() for path in files):
        for match in re.finditer("canum|cn", stem):
            named = _by_name(files, prefix=stem[: match.start()], ending=stem[match.end() :])
            for role, path in named.items() if len(named) >= FEWEST_INDEXED else ():
                _add(found, role, path)
    return found


def _by_index(index: Path, files: list[Path]) -> dict[str, Path]:
    """Nothing, unless it is an index file: a title, a number, and then names in a fixed order."""
    try:
        lines = [line.strip(' \t\r,;"') for line in read_text(index).split("\n")[1:]]
    except InputError:
        return {}
    lines = [line for line in lines if line]
    if not lines or not lines[0].isdigit():
        return {}
    # Only the name counts, so an index file never leads out of its folder.
    names = [PureWindowsPath(line).name.casefold() for line in lines[1:]]
    here = {path.name.casefold(): path for path in files}
    if sum(name in here for name in names) < FEWEST_INDEXED:
        return {}
    found = {}
    for key, role in ROLES.items():
        if role.place is None or role.place >= len(names) or not names[role.place].strip("*"):
            continue
        if names[role.place] not in here:
            raise InputError(
                f"{index}: names {names[role.place]} for {role.meaning}, which is not in its "
                "folder; add the file, or write **** for none"
            )
        found[key] = here[names[role.place]]
    return found


def _role_by_content(path: Path) -> str | None:
    with suppress(InputError):
        code = type_code(path)
        if code >= FIRST_TUNING_CODE:
            return "survey" if read_tuning(path, []) else None
        read_by_age(path, [])
        return next((key for key, role in ROLES.items() if role.code == code), None)
    return None


def find_files(folder: Path) -> dict[str, Path]:
    """The file for each role. Codes in files are often copied wrongly, so they count last."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file()]
    found = _by_name(files)

    def left() -> list[Path]:
        unused = (path for path in files if path not in found.values())
        return [path for path in unused if path.stat().st_size <= LARGEST_BYTES]

    for index in left():
        for role, path in _by_index(index, files).items():
            _add(found, role, path)
    if "cn" not in found:
        found = _by_shared_name(files) | found
    known = set(found)
    for path in left():
        if (guess := _role_by_content(path)) and guess not in known:
            _add(found, guess, path)
    return {role: found[role] for role in ROLES if role in found}
