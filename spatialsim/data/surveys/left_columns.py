"""A survey's unused columns, each of which must be shown not to matter.

They are judged by their values and their place in the table, since names vary without end.
"""

import re
from collections.abc import Iterable

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.columns import Role, flag, ignoring
from spatialsim.data.tables.table import MISSING, Table, column_key, is_numeric
from spatialsim.errors import InputError

FEW_KINDS = 50  # of value, in a column that could name species
OFTEN = 0.1  # of the rows
_OCCASION = re.compile(r"date|cruise|season|quarter|voyage|vessel|(^|_)(survey|trip|leg|month|day)")
_DATE = re.compile(r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3,9})[-/.]\d{1,4}([ T].*)?")
_SUBSAMPLING = re.compile(
    r"rais(e|ing)|expan(d|sion)|sub_?sampl|factor|multiplier|fraction|"
    r"(prop|pct|percent|ratio|rate|share).*(sampl|measur)|(sampl|measur).*(prop|pct|percent|ratio)"
)
_PER_AREA = re.compile(r"(^|_)(per_)?(k?m|nmi?|ft)_?2$|_(ha|hectare|hour|h|hr)$")


def _codes(cells: list[str]) -> Array:
    return np.asarray(np.unique(np.char.lower(cells), return_inverse=True)[1])


def _kinds(*columns: Array) -> int:
    return len(np.unique(np.column_stack(columns), axis=0))


class LeftColumns:
    """Those that no role has taken so far, and that the user has not said to ignore."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def _keys(self) -> list[str]:
        return [key for key in self._table.columns if key not in self._table.taken]

    def _stop(self, key: str, problem: str, *remedies: str) -> InputError:
        name = self._table.header(key)
        choices = "; ".join([*remedies, f"or if it does not matter, give {ignoring(name)}"])
        return InputError(f"{self._table.path}: column {name} {problem}. {choices}")

    def _numbers(self, key: str) -> Array | None:
        cells = self._table.columns[key]
        if not all(map(is_numeric, set(cells))):
            return None
        try:
            values = self._table.numbers(key, missing=True)
        except InputError:  # such as dates with points in them
            return None
        return None if np.isnan(values).all() else values

    def _words(self, key: str) -> set[str]:
        return {cell for cell in self._table.columns[key] if cell.casefold() not in MISSING}

    def _describes_another(self, key: str) -> bool:
        """As `mesh_unit` does `mesh`."""
        stem = re.sub(r"_?(units?|uom)$|^units?_?", "", key)
        return bool(stem) and any(other != key and other.startswith(stem) for other in self._keys())

    def units_for(self, role: Role, column: str) -> Array | None:
        """Each row's factor, from a column whose values are this role's units."""
        table = self._table
        for key in self._keys():
            words = self._words(key)
            if key == column or not words or not all(map(role.unit_named, words)):
                continue
            stem = re.sub(r"_?(units?|uom)$|^units?_?", "", key)
            if not stem or column.startswith(stem) or stem in (*role.names, *role.vague):
                units = [role.unit_named(cell) for cell in table.columns[key]]
                has_no_value = np.nan_to_num(table.numbers(column, missing=True)) == 0
                table.require(np.array(list(map(bool, units))) | has_no_value, key, "is no unit")
                table.take(key, f"the unit of {table.header(column)}")
                return np.array([role.units.get(unit or "", 1) for unit in units])
        return None

    def refuse_units(self, roles: Iterable[Role], is_stated: bool) -> None:
        """Of the roles in use; or of a catch that is per area, unless its unit `is_stated`."""
        for role, key in ((role, key) for role in roles for key in self._keys()):
            words = self._words(key)
            is_of_role = bool(words) and all(map(role.unit_named, words))
            is_a_rate = bool(words) and all(_PER_AREA.search(column_key(word)) for word in words)
            is_a_rate &= all("/" in word or "per" in word.casefold() for word in words)
            if (is_of_role or (is_a_rate and not is_stated)) and not self._describes_another(key):
                remedy = f"If they are those of the {role.name}, rename it {role.name}_unit"
                if is_a_rate:
                    remedy = (
                        f"If the catch is per area, say so as in {flag('unit', 'catch', 'per_km2')}"
                    )
                raise self._stop(key, f"holds units ({', '.join(sorted(words)[:4])})", remedy)

    def refuse_subsampling(self, catch: Array, station: Array) -> None:
        """catch, station: by row. Such a column is one wherever all was measured."""
        for key in self._keys():
            values = self._numbers(key)
            if values is None or not len(known := values[values > 0]) or (known == 1).all():
                continue
            is_one_sided = known.min() == 1 or known.max() == 1
            has_the_form = is_one_sided and (known == 1).mean() >= OFTEN and not (values < 0).any()
            if _SUBSAMPLING.search(key) or (
                has_the_form and ((known % 1).any() or _explains(values, catch, station))
            ):
                name = self._table.header(key)
                raise self._stop(
                    key,
                    "looks like the raising factor or the fraction of a subsample",
                    f"To multiply the catch by it, give {flag('column', 'raising_factor', name)}",
                    f"to divide by it, --column sampled_fraction={name}",
                )

    def _is_an_occasion(self, key: str) -> bool:
        words = self._words(key)
        return bool(_OCCASION.search(key) or (words and all(map(_DATE.fullmatch, words))))

    def _telling_apart(self, groups: Array, rows: Array) -> list[str]:
        """Those that differ within some group [row, fact]. One that differs in every row only
        numbers the rows."""
        count = _kinds(groups[rows])
        if count == rows.sum():
            return []
        codes = {key: _codes(self._table.columns[key]) for key in self._keys()}
        return [
            key
            for key, code in codes.items()
            if code.max() + 1 < len(code) and _kinds(groups[rows], code[rows]) > count
        ]

    def occasions(self, groups: Array, rows: Array) -> Array:
        """[row, column]: the dates, cruises and the like that tell repeated rows apart."""
        table = self._table
        keys = list(filter(self._is_an_occasion, self._telling_apart(groups, rows)))
        codes = [_codes(table.columns[table.take(key, "the occasion of the tow")]) for key in keys]
        return np.reshape(codes, (len(keys), len(table))).T

    def refuse_repeats(self, groups: Array, rows: Array, would_be_added: bool) -> None:
        """If the rows would be separate tows, only a column that could name species matters."""
        for key in self._telling_apart(groups, rows):
            if would_be_added or len(self._words(key)) <= FEW_KINDS or self._numbers(key) is None:
                name, examples = self._table.header(key), ", ".join(sorted(self._words(key))[:3])
                raise self._stop(
                    key,
                    f"({examples}) tells apart rows that otherwise repeat a tow",
                    f"If it is the species, give {flag('column', 'species', name)} and --species",
                    f"if it tells tows apart, --column station={name}",
                )

    def refuse_a_rival(self, role: Role, column: str, values: Array, station: Array) -> None:
        """For a role that was guessed from a vague name. Another column could serve if it has the
        same form: of like size, whole or not, and varying within a tow only if this one does."""
        varies_within = _kinds(station, np.nan_to_num(values)) > _kinds(station)
        typical = np.nanmean(values)
        for key in self._keys():
            other = self._numbers(key)
            if other is None or self._is_an_occasion(key) or (other < 0).any():
                continue
            is_a_rise = len(other) > 2 and (np.diff(other) > 0).all()
            is_alike = (_kinds(station, np.nan_to_num(other)) > _kinds(station)) == varies_within
            is_alike &= typical / 30 < np.nanmean(other) < 30 * typical
            if role.name != "area":  # an area may be constant, and need not be whole
                is_alike &= np.nanstd(other) > 0 and not np.nansum(other % 1)
            if is_alike and not is_a_rise:
                guessed = self._table.header(column)
                raise self._stop(
                    key,
                    f"could be the {role.name} as well as {guessed} could",
                    f"Say which with {flag('column', role.name, 'NAME')}",
                )


def _explains(values: Array, catch: Array, station: Array) -> bool:
    """Whether the tows' catches are clearly in inverse proportion to it."""
    totals = np.bincount(station, np.nan_to_num(catch))
    factors = np.bincount(station, np.nan_to_num(values)) / np.bincount(station)
    kept = (totals > 0) & (factors > 0)
    if kept.sum() < 8 or not np.ptp(factors[kept]):
        return False
    (slope, _), covariance = np.polyfit(np.log(factors[kept]), np.log(totals[kept]), 1, cov=True)
    return bool(abs(slope + 1) < 0.35 and slope < -4 * np.sqrt(covariance[0, 0]))
