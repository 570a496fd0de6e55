"""The time axis of a NetCDF variable, as calendar years."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError

IN_WHOLE_MONTHS = re.compile(r"(year|month)s? since (\d+)(?:-(\d+))?")


class TimeAxis(NamedTuple):
    """steps: by year, its places along the axis. partial: years that were left out, as they lack
    some of the months that the others have."""

    name: str
    steps: dict[int, Array]
    partial: list[int]


def _is_time(axis: Any) -> bool:
    marks = {str(axis.attrs.get(key, "")) for key in ("axis", "standard_name")}
    is_named = str(axis.name).casefold() in ("time", "year", "years")
    return is_named or bool(marks & {"T", "time"}) or " since " in str(axis.attrs.get("units", ""))


def _dates(path: Path, axis: Any) -> tuple[Array, Array]:
    """Years and months [step]. The months are zero on an axis of plain years."""
    import netCDF4

    values, units = np.asarray(axis.values, float), str(axis.attrs.get("units", "")).strip()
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
        dates = netCDF4.num2date(values, units, str(axis.attrs.get("calendar", "standard")))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: the dates of {axis.name} cannot be read ({error})") from None
    years, months = np.transpose([(date.year, date.month) for date in np.array(dates)])
    return years, months


def time_axis(path: Path, grid: Any, wanted_months: list[int] | None) -> TimeAxis | None:
    axes = [grid[name] for name in grid.dims if name in grid.coords and _is_time(grid[name])]
    if not axes:
        return None
    years, months = _dates(path, axes[0])
    if len(set(years)) == len(years):  # each value stands for its whole year
        if wanted_months:
            raise InputError(f"{path}: has one value a year, so it has no months; remove that key")
        months = 0 * months
    for month in sorted(set(wanted_months or []) - set(months.tolist())):
        raise InputError(f"{path}: has no values in month {month}; change months")
    is_wanted = np.isin(months, wanted_months or months)
    steps = {
        year: np.flatnonzero(is_wanted & (years == year)) for year in sorted(set(years.tolist()))
    }
    counts = {year: len(set(months[places])) for year, places in steps.items()}
    partial = [year for year, count in counts.items() if count < max(counts.values())]
    return TimeAxis(
        str(axes[0].name), {y: s for y, s in steps.items() if y not in partial}, partial
    )
