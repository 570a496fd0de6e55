"""The columns of a table of survey stations: which holds what, and in which unit."""

import re
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places.surfaces import DEPTH
from spatialsim.data.surveys.densities import M2_IN, split_density
from spatialsim.data.surveys.left_columns import LeftColumns
from spatialsim.data.tables import missing
from spatialsim.data.tables.columns import NONE, Role, flag, ignoring, joined, mapped_column
from spatialsim.data.tables.table import MISSING, Table, column_key, is_numeric
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.seabed.survey_table import SurveyTable

_NUMBERED = ("", "no", "num", "number", "nr", "id", "code", "name")
YEAR = Role("year", ("year", "yr", "est_year", "survey_year"), vague=("date", "tow_date"))
STATION = Role(
    "station",
    names=joined(("station", "stn", "tow", "haul", "set", "sample", "quadrat", "rep"), _NUMBERED),
    vague=("id",),
)
SPECIES = Role(
    "species",
    names=joined(("species", "spp", "sp", "spec", "svspp", "taxon", "speccd"), _NUMBERED)
    + joined(("common", "com", "scientific", "sci", "latin"), ("name",)),
)
AREA = Role(
    "area",
    names=joined(("area",), ("swept", "towed")) + joined(("swept", "tow"), ("area",)),
    vague=("area",),
    with_unit=("", "tow", "swept", "haul"),
    units={"m2": 1, "km2": 1e6, "ha": 1e4, "ft2": 0.3048**2, "nm2": 1852**2},
)
LENGTH = Role(
    "length",
    names=(*joined(("", "shell"), ("length", "height", "len"), ("", "class", "bin")), "sh"),
    vague=joined(("size",), ("", "class", "bin")),
    units={"mm": 1, "cm": 10, "in": 25.4},
)
COUNT = Role(
    "count",
    names=(
        "count",
        "counts",
        "number",
        "numbers",
        "freq",
        "frequency",
        "abundance",
        *joined(("total", "catch"), ("count", "number", "num", "n")),
    ),
    vague=("n", "num", "total"),
)
WEIGHT = Role(
    "weight",
    names=joined(("", "catch", "total", "meat"), ("weight", "wt", "biomass")),
    with_unit=("", "catch", "total"),
    units={"kg": 1, "g": 0.001, "t": 1000, "lb": 0.45359237},
)

SMALLEST_PLAIN_AREA = 20  # under this, an area with no unit could be in km² or ha, or be a zone
LARGEST_AREA_M2 = 5e6
EXCEL_DAY_ZERO = np.datetime64("1899-12-30")
LARGEST_IN_CM = 30  # if no animal is longer than this, a length with no unit could be in cm
_SIZE_PREFIXES = ("", "n", "x", "l", "count", "size", "length", "len", "sh", "bin", "bin_id")
_SIZE_CLASS = re.compile(
    r"(\D*?)(\d+(?:[.,]\d+)?)(?:\s*(?:-|_|\.|to|\u2013)\s*(\d+))?[\s_(]*(mm|cm|in)?\)?[\s_]*(\+|plus)?"
)


class Wide(NamedTuple):
    """A column for each size class. lengths: their lower edges (mm), in order."""

    lengths: Array
    columns: list[str]


class SurveyReader:
    """Each method finds a role's column, notes it as taken, and gives its values by row."""

    def __init__(self, table: Table, keys: SurveyTable) -> None:
        self.table, self._keys = table, keys
        self.mapped: dict[str, str] = keys.columns.model_dump(exclude_none=True)
        self.notes: list[str] = []
        self.left = LeftColumns(table)
        self.roles_with_units: list[Role] = []
        self.guesses: list[tuple[Role, str, Array]] = []  # with their columns and values

    def find(self, role: Role) -> str | None:
        return role.find(self.table, self.mapped)

    def _stop(self, problem: str) -> InputError:
        return InputError(f"{self.table.path}: {problem}")

    def _unit(self, role: Role, named: str | None, doubt: str) -> tuple[float, str]:
        """A unit's factor and its name: the user's, the column's, or else the usual one unless
        there is doubt."""
        if unit := getattr(self._keys.units, role.name) or named:
            return role.units[unit], unit
        if doubt:
            raise self._stop(
                f"{doubt}; say which with {flag('unit', role.name, '|'.join(role.units))}"
            )
        return 1, f"{next(iter(role.units))}, assumed"

    def _units(self, role: Role, column: str, doubt: str) -> tuple[float | Array, str]:
        """The same for a column, whose rows may each have their unit in another."""
        self.roles_with_units.append(role)
        name = split_density(column)[0] if role is WEIGHT else column
        named = role.split(name)[1] or (role.unit_named(name) if name != column else None)
        if (by_row := self.left.units_for(role, column)) is None:
            return self._unit(role, named, doubt)
        stated = getattr(self._keys.units, role.name) or named
        has_value = np.nan_to_num(self.table.numbers(column, missing=True)) != 0
        if stated and (by_row != role.units[stated])[has_value].any():
            raise self._stop(
                f"column {self.table.header(column)} is said to be in {stated}, but its column of "
                f"units disagrees; drop the first, or give {ignoring('NAME')} for the second"
            )
        return by_row, "in each row's unit"

    def note_a_guess(self, role: Role, column: str, values: Array) -> None:
        is_settled = role.name in self.mapped or getattr(self._keys.units, role.name, None)
        if role.is_guessed(column) and not is_settled:
            self.guesses.append((role, column, values))

    def raising_factors(self, has_catch: Array) -> Array:
        """What each row's catch is multiplied by. A blank is one. has_catch: the rows in which
        the factor matters."""
        factors = np.ones(len(self.table))
        for role, power in (("raising_factor", 1), ("sampled_fraction", -1)):
            if column := role in self.mapped and mapped_column(self.table, role, self.mapped[role]):
                values = self._subsampling(column, role, has_catch)
                is_wrong = (values == 0) | ((values > 1) & (power < 0))
                wanted = "a fraction above 0 and at most 1" if power < 0 else "above 0"
                self.table.require(~is_wrong, column, f"should be {wanted}; correct it")
                factors = factors * np.nan_to_num(values, nan=1) ** power
        return factors * self._whole_over_subsample(has_catch)

    def _subsampling(self, column: str, role: str, has_catch: Array) -> Array:
        """A column that says how much was sampled, with NaN for a blank."""
        table = self.table
        values, is_coded = self.amounts(table.take(column, f"the {role.replace('_', ' ')}"))
        remedy = "is a code for unknown, so the catch cannot be raised; give it, or delete the tow"
        table.require(~(is_coded & has_catch), column, remedy)
        if blanks := int((np.isnan(values) & has_catch).sum()):
            self.notes.append(
                f"{blanks:,} rows with a catch have no {table.header(column)}, and were not raised."
            )
        return values

    def _whole_over_subsample(self, has_catch: Array) -> Array | float:
        roles, table = ("whole_catch", "subsample"), self.table
        given = [role for role in roles if role in self.mapped]
        if not given:
            return 1.0
        if len(given) == 1:
            other = next(role for role in roles if role not in given)
            raise self._stop(f"{given[0]} is named alone; add {flag('column', other, 'NAME')}")
        columns = [mapped_column(table, role, self.mapped[role]) or "" for role in roles]
        if not all(columns):
            return 1.0
        whole, part = (
            self._subsampling(column, role, has_catch)
            for role, column in zip(roles, columns, strict=True)
        )
        is_whole = np.nan_to_num(whole) + np.nan_to_num(part) == 0
        is_right = is_whole | ((part > 0) & (part <= whole))
        wanted = f"above 0 and at most {table.header(columns[0])}"
        table.require(is_right, columns[1], f"should be {wanted}; correct it")
        return np.divide(whole, part, out=np.ones(len(table)), where=~is_whole)

    def find_catch(self, role: Role) -> str | None:
        """A column of counts or weights; or, if there is none of those, one of their densities."""
        if (column := self.find(role)) or role.name in self.mapped:
            return column
        stems = {
            key: split_density(key) for key in self.table.columns if key not in self.table.taken
        }
        found = [key for key, (stem, unit) in stems.items() if unit and role.is_named(stem)]
        if len(found) > 1:
            raise self._stop(
                f"columns {' and '.join(map(self.table.header, found))} could each be the "
                f"{role.name}; say which with {flag('column', role.name, 'NAME')}"
            )
        return found[0] if found else None

    def tows_worth(self, column: str | None, area: Array) -> Array | float:
        """What turns each row's catch into a tow's. column: the catch's, if it has just one."""
        named = split_density(column)[1] if column else None
        unit = self._keys.units.catch or named or "per_tow"
        if unit == "per_tow":
            return 1.0
        self.notes.append(
            f"The catches are densities {unit.replace('_', ' ')}, and were multiplied by the area "
            "swept. They must not have been corrected for the gear's efficiency."
        )
        return np.asarray(np.nan_to_num(area) / M2_IN[unit])

    def amounts(self, column: str, codes_from: float = 9999) -> tuple[Array, Array]:
        """Values that are not negative, with NaN for none; and where a code said so."""
        values = self.table.numbers(column, missing=True)
        is_coded = missing.is_code_for_amount(values, codes_from)
        values[is_coded] = np.nan
        self.table.require(~(values < 0), column, "is negative; correct it, or write NA")
        self.table.refuse_thousands_as_decimals(column, values)
        return values, is_coded

    def years(self) -> Array:
        table = self.table
        if not (column := self.find(YEAR)):
            return np.zeros(len(table), int)
        cells = table.columns[table.take(column, "the year")]
        if all(map(is_numeric, cells)) and "date" not in column:
            years = table.integers(column)
            table.require(~missing.is_code_for_amount(years), column, "is not a year; fill it in")
            return years
        if all(map(is_numeric, cells)) and all(len(cell.partition(".")[0]) == 5 for cell in cells):
            days = table.numbers(table.take(column, "the year, from Excel's serial date"))
            dates = EXCEL_DAY_ZERO + days.astype("timedelta64[D]")
            return np.asarray(dates.astype("datetime64[Y]").astype(int) + 1970)
        found = [re.search(r"(?<!\d)(19|20)\d\d(?=\D|$|\d{4}$)", cell) for cell in cells]
        remedy = f"has no year of four digits; correct it, or use {flag('column', 'year', NONE)}"
        table.require(np.array(list(map(bool, found))), column, remedy)
        return np.array([int(match[0]) for match in found if match])

    def areas(self) -> Array:
        """m², or NaN."""
        table, one_area = self.table, self._keys.tow_area_m2
        if one_area:
            self.notes.append(f"Every tow is taken to have swept {one_area:g} m².")
            return np.full(len(table), one_area)
        one = "--tow-area M2 (in a scenario, tow_area_m2)"
        other = f"name its column with {flag('column', 'area', 'NAME')}, or give {one}"
        column = self.find(AREA)
        is_vague = column == "area" and "area" not in self.mapped and not self._keys.units.area
        if not column or (is_vague and not all(map(is_numeric, table.columns[column]))):
            raise self._stop(f"has no column of the area swept; {other}")
        values, _ = self.amounts(column)
        table.require(values != 0, column, "is not a positive area; correct it, or write NA")
        known = values[~np.isnan(values)]
        if not len(known):
            raise self._stop(f"column {table.header(column)} has no values; {other}")
        typical, kinds = np.median(known), len(np.unique(known))
        seen = f"column {table.header(column)} is typically {typical:g}"
        if is_vague and not (known % 1).any() and (typical < SMALLEST_PLAIN_AREA or 1 < kinds < 10):
            raise self._stop(f"{seen}, and may name zones. If it is the area swept, give "
                             f"{flag('unit', 'area', 'm2')}; if not, {other}")  # fmt: skip
        doubt = f"{seen}, which is small for a tow in m², and its name gives no unit"
        factor, unit = self._units(AREA, column, doubt * int(typical < SMALLEST_PLAIN_AREA))
        if not (known % 1).any():  # a code is whole
            self.note_a_guess(AREA, column, values)
        if np.nanmedian(values * factor) > LARGEST_AREA_M2 and not self._keys.units.area:
            raise self._stop(f"{seen}, which is too large for one tow; {other}")
        table.take(column, f"the area swept ({unit})")
        return values * factor

    def depths(self) -> Array:
        """m, or NaN."""
        if not (column := self.find(DEPTH)):
            return np.full(len(self.table), np.nan)
        factor, unit = self._units(DEPTH, column, "")
        values = self.table.numbers(self.table.take(column, f"depth ({unit})"), missing=True)
        return np.where(
            missing.is_code_for_depth(values) | (values == 0), np.nan, abs(values) * factor
        )

    def wanted_species(self) -> Array | None:
        """The rows of the species wanted, or None if the table has no other."""
        table, wanted = self.table, self._keys.species
        columns = [self.find(SPECIES)] if "species" in self.mapped else SPECIES.candidates(table)

        def key(name: object) -> str:
            return column_key(re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", str(name)))

        present = {
            column: {
                key(cell): cell for cell in table.columns[column] if cell.casefold() not in MISSING
            }
            for column in filter(None, columns)
        }
        if wanted is None:
            for column, names in present.items():
                if len(names) > 1:
                    raise self._stop(
                        f"column {table.header(column)} has {len(names)} species "
                        f"({', '.join(sorted(names.values())[:12])}); say which with "
                        "--species NAME (in a scenario, species), or add them up with "
                        f"--column species={NONE}"
                    )
                table.take(column, f"the species ({''.join(names.values())})")
            return None
        for column, names in present.items():
            if key(wanted) in names:
                table.take(column, f"the species ({names[key(wanted)]})")
                rows = np.array([key(cell) == key(wanted) for cell in table.columns[column]])
                return None if rows.all() else rows
        known = [name for names in present.values() for name in names.values()]
        remedy = f"name the column of species with {flag('column', 'species', 'NAME')}"
        raise self._stop(
            f'has no species "{wanted}"; {suggest(str(wanted), known) if known else remedy}'
        )

    def station_labels(self, spans_rows: bool) -> Array:
        """[row, column]. Where a station spans rows, a column that differs in each is no label."""
        table = self.table
        columns = STATION.candidates(table)
        if "station" in self.mapped:
            columns = list(filter(None, [mapped_column(table, "station", self.mapped["station"])]))
        elif spans_rows:
            columns = [key for key in columns if len(set(table.columns[key])) < len(table)]
        labels = [
            np.unique(
                np.char.lower(table.columns[table.take(key, "the station")]), return_inverse=True
            )[1]
            for key in columns
        ]
        return np.reshape(labels, (len(columns), len(table))).T

    def lengths(self, column: str, rows: Array) -> Array:
        """mm, with zero for none. Only these rows are judged."""
        values = np.nan_to_num(self.amounts(column, codes_from=999)[0]) * rows
        source = f"column {self.table.header(column)} names"
        factor, unit = self._units(LENGTH, column, _doubt_of_lengths(values.max(), source))
        self.note_a_guess(LENGTH, column, values)
        self.table.take(column, f"the lower edge of the size class ({unit})")
        return np.asarray(np.round(values * factor, 6))

    def weights(self, column: str) -> tuple[Array, Array]:
        """kg, as `amounts` gives them."""
        doubt = f"column {self.table.header(column)} does not name the unit of its weights"
        factor, unit = self._units(WEIGHT, column, doubt)
        values, is_coded = self.amounts(self.table.take(column, f"the weight caught ({unit})"))
        return values * factor, is_coded

    def wide(self) -> Wide | None:
        """The one family of columns whose names are a prefix and a size."""
        table, prefix = self.table, self.mapped.get("sizes")
        families: dict[str, dict[float, tuple[str, str | None]]] = {}
        for key in (key for key in table.columns if key not in table.taken):
            match = _SIZE_CLASS.fullmatch(table.header(key).casefold())
            if not match or _numbers_the_rows(table.columns[key]):
                continue
            start, lower, upper, unit, _ = match.groups()
            if column_key(start) in ([column_key(prefix)] if prefix else _SIZE_PREFIXES):
                family = families.setdefault(start.replace(" ", "_"), {})
                family[_lower_edge(lower, upper)] = key, unit
        found = {start: family for start, family in families.items() if len(family) > 1}
        if len(found) > 1:
            raise self._stop(
                f"columns that start with {' and '.join(found)} could each be the sizes; "
                f"say which with {flag('column', 'sizes', 'PREFIX')}"
            )
        if not found:
            if prefix and prefix.casefold() != NONE:
                raise self._stop(f'has no columns "{prefix}" and a size; correct the prefix')
            return None
        (family,) = found.values()
        lengths = np.array(sorted(family))
        named = next((unit for _, unit in family.values() if unit), None)
        factor, unit = self._unit(
            LENGTH, named, _doubt_of_lengths(lengths[-1], "the size classes name")
        )
        self.roles_with_units.append(LENGTH)
        meaning = f"counts by size, named for their lower edges ({unit})"
        return Wide(lengths * factor, [table.take(family[each][0], meaning) for each in lengths])


def _doubt_of_lengths(longest: float, source: str) -> str:
    doubt = f"{source} no unit, and the longest is {longest:g}, which is short for mm"
    return doubt * int(0 < longest <= LARGEST_IN_CM)


def _lower_edge(first: str, second: str | None) -> float:
    """From 60, 62.5, 62_5 or 60-64. R writes a range as 60.64."""
    whole, _, fraction = first.replace(",", ".").partition(".")
    after = second or fraction
    is_range = after and int(after) > int(whole) and (len(after) > 1 or int(whole) == 0)
    return float(whole) if is_range or not after else float(f"{whole}.{after}")


def _numbers_the_rows(cells: list[str]) -> bool:
    """As R's row names do, which rise without a break or past the rows that were dropped."""
    return (
        len(cells) > 5
        and all(map(str.isdecimal, cells))
        and bool((np.diff(np.array(cells, float)) > 0).all())
    )
