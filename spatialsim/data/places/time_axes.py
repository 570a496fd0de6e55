"""The steps of a climate file, gathered into calendar years."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError

IN_WHOLE_MONTHS = re.compile(r"(year|month)s? since (\d+)(?:-(\d+))?")


class CalendarYears(NamedTuple):
    """A file's steps, gathered into years. steps: by year, the steps that are averaged. partial:
    years that were left out, as they lack some of the months that the others have."""

    steps: dict[int, Array]
    partial: list[int]

    @classmethod
    def of(
        cls, path: Path, years: Array, months: Array, wanted: list[int] | None
    ) -> "CalendarYears":
        """Gathers steps into years. years, months: [step]."""
        if len(set(years)) == len(years):  # each value stands for its whole year
            if wanted:
                raise InputError(f"{path}: has one value a year, and no months; remove that key")
            months = 0 * months
        for month in sorted(wanted or []):
            if month not in months.tolist():
                raise InputError(f"{path}: has no values in month {month}; change months")
        is_wanted = np.isin(months, wanted or months)
        steps = {
            year: np.flatnonzero(is_wanted & (years == year)) for year in np.unique(years).tolist()
        }
        counts = {year: len(set(months[places])) for year, places in steps.items()}
        partial = [year for year, count in counts.items() if count < max(counts.values())]
        return cls({year: steps[year] for year in steps if year not in partial}, partial)


def is_time(axis: Any) -> bool:
    """Says whether a NetCDF variable is an axis of time."""
    marks = {str(getattr(axis, key, "")) for key in ("axis", "standard_name")}
    is_named = axis.name.casefold() in ("time", "year", "years")
    return is_named or bool(marks & {"T", "time"}) or " since " in str(getattr(axis, "units", ""))


def dates_of(path: Path, axis: Any) -> tuple[Array, Array]:
    """Years and months [step], of the middle of each step's bounds if it has them. The months are
    zero on an axis of plain years."""
    import netCDF4

    values = np.asarray(axis[:], float)
    units = str(getattr(axis, "units", "")).strip()
    bounds = axis.group().variables.get(getattr(axis, "bounds", ""))
    if bounds is not None and " since " in units:
        values = np.asarray(bounds[:], float).mean(axis=1)
    if found := IN_WHOLE_MONTHS.match(units.casefold()):  # which CF's calendars do not define
        elapsed = np.floor(values * (12 if found[1] == "year" else 1) + 1e-6).astype(int)
        years, months = np.divmod(12 * int(found[2]) + int(found[3] or 1) - 1 + elapsed, 12)
        return years, months + 1
    if " since " not in units:
        is_in_years = "year" in f"{axis.name} {units}".casefold()
        if is_in_years and (values == np.rint(values)).all():
            return values.astype(int), np.zeros(len(values), int)
        raise InputError(
            f'{path}: axis {axis.name} has the units "{units}"; give it such units as "days since '
            '2000-01-01", or call it year and give whole years'
        )
    try:
        dates = netCDF4.num2date(values, units, str(getattr(axis, "calendar", "standard")))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: the dates of {axis.name} cannot be read ({error})") from None
    years, months = np.transpose([(date.year, date.month) for date in np.array(dates)])
    return years, months
