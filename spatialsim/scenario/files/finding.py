"""Finding the files that a scenario names, and remembering what was in them."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import NamedTuple

from spatialsim.errors import InputError, blamed_on
from spatialsim.scenario.files import given
from spatialsim.scenario.files.bundle import Bundle
from spatialsim.scenario.files.code import Code

SHAPEFILE_PARTS = (".dbf", ".prj")


class Reading(NamedTuple):
    """What was taken from a file, and what the user should confirm."""

    words: str
    warnings: tuple[str, ...] = ()


def words_of(readings: Iterable[Reading]) -> list[str]:
    return list(dict.fromkeys(reading.words for reading in readings))


def warnings_of(readings: Iterable[Reading], unless_in: Sequence[str] = ()) -> list[str]:
    """Each once, and none that ends one of those other warnings."""
    found = dict.fromkeys(text for reading in readings for text in reading.warnings)
    return [text for text in found if not any(other.endswith(text) for other in unless_in)]


@dataclass
class Files:
    """Looks in the data folder and below it, then beside the scenario. `readings` say what was
    taken from each file. `fits` are the posteriors that this run has fitted, by the scenario's
    label and the species; `posteriors` are one scenario's. `delivered` are the files that came
    in a parcel, by name. `code` has the users' classes and functions that are known so far."""

    folder: Path
    data: Path | None = None
    hashes: dict[str, str] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    posteriors: dict[str, Path] = field(default_factory=dict)
    fits: dict[str, dict[str, Path]] = field(default_factory=dict)
    delivered: dict[str, Path] = field(default_factory=dict)
    code: dict[str, Code] = field(default_factory=dict)

    @property
    def digests(self) -> dict[str, str]:
        """The digests of all the inputs, by name."""
        return self.hashes | {name: code.digest for name, code in self.code.items()}

    def find_code(self, name: str, key: str) -> Code:
        """Finds the code for `file.py:member` or `module:member`. Finding it runs that file or
        module."""
        place, _, member = name.rpartition(":")
        if name not in self.code:
            if not place:
                raise InputError(
                    f'{key}: "{name}" should look like "file.py:name" or "module:name"'
                )
            path = replace(self, hashes={}).find(place, key) if place.endswith(".py") else None
            with blamed_on(f'{key}: "{name}" could not be loaded'):
                code = Code(member, Bundle.read(path)) if path else Code.imported(place, member)
                code.load()
            self.code[name] = code
        return self.code[name]

    def note_registered(self, point: EntryPoint) -> Code:
        """The code of an entry point. Another package's counts among the inputs."""
        code = Code(point.load())
        if not point.module.startswith("spatialsim."):
            self.code[point.value] = code
        return code

    def look_for(self, name: str) -> Path | None:
        if name in self.delivered:
            return self.delivered[name]
        if path := given.path_of(name):
            return path
        wanted = Path(name.replace("\\", "/"))
        places = [root / wanted for root in (self.data, self.folder) if root]
        found = [place for place in places if place.exists()][:1]
        if not found and self.data:
            found = [p for p in self.data.rglob("*") if p.name.lower() == wanted.name.lower()]
        if len({digest(path) for path in found}) > 1:
            raise InputError(
                f"{self.data} holds {len(found)} different files called {wanted.name}; "
                "give the path from that folder"
            )
        return min(found, default=None)

    def find(self, name: str, key: str) -> Path:
        path = self.look_for(name)
        if path is None:
            where = f"in {self.data} or beside the scenario" if self.data else "beside the scenario"
            raise InputError(
                f'{key}: "{name}" is not {where}; correct the name, or give its folder with --data'
            )
        self.hashes[name] = digest(path)
        return path


def digest(path: Path) -> str:
    """The digest of a file, a shapefile's parts, or the files in a folder."""
    parts = sorted(path.iterdir()) if path.is_dir() else [path]
    if path.suffix.lower() == ".shp":
        parts += [path.with_suffix(suffix) for suffix in SHAPEFILE_PARTS]
    content = hashlib.sha256()
    for part in filter(Path.is_file, parts):
        with part.open("rb") as stream:
            while block := stream.read(1 << 20):
                content.update(block)
    return content.hexdigest()
