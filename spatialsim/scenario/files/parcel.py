"""A scenario's files as bytes, for workers that share no disk with the driver."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from spatialsim.scenario.files.code import Code
from spatialsim.scenario.files.finding import Files


def contents(path: Path) -> dict[str, bytes]:
    """A file with its namesakes, as a shapefile needs, or a folder; by path from the parent."""
    if path.is_dir():
        parts = sorted(path.rglob("*"))
    elif path.suffix.lower() == ".shp":
        parts = [
            neighbour for neighbour in sorted(path.parent.iterdir()) if neighbour.stem == path.stem
        ]
    else:
        parts = [path]
    return {
        part.relative_to(path.parent).as_posix(): part.read_bytes()
        for part in parts
        if part.is_file()
    }


def unpack(packed: dict[str, bytes], folder: Path) -> None:
    for name, content in packed.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="spatialsim-", ignore_cleanup_errors=True) as name:
        yield Path(name)


@dataclass(frozen=True)
class Parcel:
    """`places` gives the path in `packed` of each name; `posteriors`, of each species' fit."""

    packed: dict[str, bytes]
    places: dict[str, str]
    posteriors: dict[str, str]
    code: dict[str, Code]

    @classmethod
    def of(cls, files: Files, names: Iterable[str]) -> "Parcel":
        packed: dict[str, bytes] = {}

        def pack(path: Path) -> str:
            folder = str(len(packed))
            packed.update({f"{folder}/{name}": content for name, content in contents(path).items()})
            return f"{folder}/{path.name}"

        places = {name: pack(files.find(name, name)) for name in names}
        posteriors = {name: pack(path) for name, path in files.posteriors.items()}
        return cls(packed, places, posteriors, dict(files.code))

    @contextmanager
    def opened(self) -> Iterator[Files]:
        with scratch_folder() as folder:
            unpack(self.packed, folder)
            yield Files(
                folder,
                posteriors={name: folder / place for name, place in self.posteriors.items()},
                delivered={name: folder / place for name, place in self.places.items()},
                code=dict(self.code),
            )
