"""Finding which of a table's columns holds what, and in which unit, without guessing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.table import Table, column_key
from spatialsim.errors import InputError, suggest

NONE = "none"  # a role that is mapped to this takes no column
_SPELLINGS = {
    "m2": ("m2", "m_2", "sqm", "sq_m"),
    "km2": ("km2", "km_2", "sqkm", "sq_km"),
    "nm2": ("nm2", "nmi2", "sqnm"),
    "ft2": ("ft2", "sqft"),
    "fathoms": ("fathoms", "fathom", "fm", "fa", "ftm"),
    "ft": ("ft", "feet", "foot"),
    "in": ("in", "inch", "inches"),
    "lb": ("lb", "lbs", "pounds"),
    "t": ("t", "mt", "tonnes"),
    "nmi": ("nmi", "nm"),
    "percent": ("percent", "pct"),
    "mm": ("mm", "millimetres", "millimeters"),
    "cm": ("cm", "centimetres", "centimeters"),
    "m": ("m", "metres", "meters", "metre", "meter"),
    "km": ("km", "kilometres", "kilometers", "kilometre", "kilometer"),
}
KG_IN = {"kg": 1, "g": 0.001, "t": 1000, "kt": 1e6, "lb": 0.45359237}
TONNES_IN = {"t": 1} | {unit: kg / 1000 for unit, kg in KG_IN.items()}
SHARE_IN = {"fraction": 1, "percent": 0.01}


def joined(*parts: tuple[str, ...]) -> tuple[str, ...]:
    """Every name made of one of each of the parts in turn, with and without `_` between them."""
    names = [""]
    for words in parts:
        names = [f"{name}{gap}{word}" for name in names for word in words for gap in ("_", "")]
    return tuple(dict.fromkeys(map(column_key, names)))


@dataclass(frozen=True)
class Role:
    """What a column may hold. `vague` names serve only if no other does, or with a unit after
    them; and `with_unit` names only so. `units` are factors to the one that we work in."""

    name: str
    names: tuple[str, ...]
    vague: tuple[str, ...] = ()
    with_unit: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)

    def split(self, key: str) -> tuple[str, str | None]:
        """A column's name without its unit, and that unit if it has one."""
        spellings = {word: unit for unit in self.units for word in _SPELLINGS.get(unit, (unit,))}
        known = (*self.names, *self.vague, *self.with_unit)
        for word in sorted(spellings, key=len, reverse=True):
            stem = key.removesuffix(word)
            if stem != key and (stem.endswith("_") or stem in known):
                return stem.rstrip("_"), spellings[word]
        return key, None

    def unit_named(self, text: str) -> str | None:
        """The one of its units that a cell spells, if any."""
        key = column_key(text)
        return next((unit for unit in self.units if key in _SPELLINGS.get(unit, (unit,))), None)

    def is_named(self, name: str) -> bool:
        """Says whether this could be the name of the role's column, or is just one of its units."""
        stem, unit = self.split(name)
        known = (*self.names, *self.vague, *(self.with_unit if unit else ()))
        return stem in known or self.unit_named(name) is not None

    def candidates(self, table: Table) -> list[str]:
        plain = []
        vague = []
        for key in table.columns:
            stem, unit = self.split(key)
            if stem in self.names or (unit and stem in (*self.vague, *self.with_unit)):
                plain.append(key)
            elif stem in self.vague:
                vague.append(key)
        return plain or vague

    def find(
        self,
        table: Table,
        mapped: Mapping[str, str] | None,
        read: Callable[[str], Array] | None = None,
    ) -> str | None:
        """Finds the role's column. `mapped` has the user's choices, or is None where there can be
        none. Columns that `read` alike are no choice."""
        if mapped and self.name in mapped:
            return mapped_column(table, self.name, mapped[self.name])
        found = [
            key
            for key in self.candidates(table)
            if key not in map(column_key, (mapped or {}).values())
        ]
        if len(found) > 1 and not _alike([(read or self._reader(table))(key) for key in found]):
            remedy = "rename or remove all but one"
            if mapped is not None:
                remedy = f"say which with {table.options.column(self.name)}"
            names = " and ".join(map(table.header, found))
            raise InputError(f"{table.path}: columns {names} could each be {self.name}; {remedy}")
        return max(found, key=lambda key: self.split(key)[1] is not None, default=None)

    def _reader(self, table: Table) -> Callable[[str], Array]:
        def read(key: str) -> Array:
            if not table.has_numbers(key):
                return np.array(table.columns[key])
            return table.numbers(key, missing=True) * self.units.get(self.split(key)[1] or "", 1)

        return read


DEPTH = Role(
    "depth",
    names=("depth", "setdpth", "avgdepth", "mean_depth", "water_depth", "bottom_depth"),
    vague=("start_depth", "depth_start"),
    units={"m": 1, "fathoms": 1.8288, "ft": 0.3048, "km": 1000, "cm": 0.01},
)


def mapped_column(table: Table, role: str, name: str) -> str | None:
    if column_key(name) in table.columns:
        return column_key(name)
    if name.casefold() == NONE:
        return None
    choices = suggest(name, map(table.header, table.columns))
    raise InputError(f'{table.path}: has no column "{name}" to take as {role}; {choices}')


def _alike(columns: list[Array]) -> bool:
    first, *others = columns
    if any(values.dtype.kind != "f" for values in columns):
        return all(np.array_equal(first, other) for other in others)
    return all(np.allclose(first, other, rtol=1e-5, equal_nan=True) for other in others)
