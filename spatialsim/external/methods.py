"""The external assessment and the external rule, and the tables that they read back."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.tables.table import Table, read_table
from spatialsim.errors import InputError
from spatialsim.external.command import ADVICE, ESTIMATE, SERIES, External, ExternalEstimate


def _by_year(table: Table, column: str, years: Array, rows: Array | None = None) -> Array:
    """NaN for a year that it lacks. Other years are not wanted."""
    given = table.integers("year")
    values = table.numbers(column, missing=True)
    table.require(~(values < 0), column, "is negative")
    found: dict[int, float] = {}
    for row in range(len(table)) if rows is None else np.flatnonzero(rows).tolist():
        if given[row] in found:
            table.fail(row, "year", "repeats an earlier row's; give one row for each year")
        found[given[row]] = values[row]
    return np.array([found.get(year, np.nan) for year in years.tolist()])


def read_estimate(path: Path, data: FisheryData) -> Estimate:
    table = read_table(path, ["year"], ["ssb"])
    series: dict[str, Any] = {
        name: _by_year(table, name, data.years) for name in SERIES if table.first_of(name)
    }
    if np.isnan(series["ssb"][-1]):
        raise InputError(f"{path}: has no ssb for {data.years[-1]}, the data's last year")
    said = table.text("converged") if table.first_of("converged") else []
    if any(word.casefold() not in ("true", "t", "1", "yes") for word in said):
        raise InputError(f"{path}: it says that the fit did not converge")
    errors = {
        column: float(_by_year(table, column, data.years)[-1])
        for column in (f"{name}_log_se" for name in SERIES)
        if table.first_of(column)
    }
    return ExternalEstimate(
        converged=True, **series, data=data, diagnostics=errors, written=path.read_bytes()
    )


def read_advice(path: Path, situation: Situation) -> Advice:
    years = situation.years
    fleets = [fleet.name for fleet in situation.data.fleets]
    table = read_table(path, ["year"], ["catch"])
    if table.first_of("fleet"):
        named = np.array(table.text("fleet"))
        table.require(np.isin(named, fleets), "fleet", f"is none of {', '.join(fleets)}")
        catch = np.column_stack([_by_year(table, "catch", years, named == f) for f in fleets])
    else:
        catch = _by_year(table, "catch", years)
    lacking = years[np.isnan(catch).reshape(len(years), -1).any(axis=1)]
    if len(lacking):
        raise InputError(f"{path}: lacks a catch for {lacking[0]}, one of the advice_years")
    return Advice(catch)


class ExternalAssessment(External):
    """A program that writes estimate.csv: year, ssb, and any of f, recruitment and converged."""

    def traits(self) -> Traits:
        return Traits(gives=())

    def review(self, setup: Setup) -> Iterable[str]:
        return ()

    def describe(self, setup: Setup) -> str:
        return "runs an external assessment"

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        read = partial(read_estimate, data=data)
        return self._ask(data, {"kind": "assessment"}, None, ESTIMATE, read)


class ExternalRule(External):
    """A program that writes advice.csv: year and catch, and perhaps fleet."""

    def traits(self) -> Traits:
        return Traits(areas=())

    def review(self, setup: Setup) -> Iterable[str]:
        return ()

    def describe(self, setup: Setup) -> str:
        return "follows an external rule"

    def advise(self, situation: Situation) -> Advice:
        read = partial(read_advice, situation=situation)
        request: dict[str, Any] = {
            "kind": "rule",
            "last_catch": situation.last_catch,
            "catch_since": situation.catch_since,
        }
        if checks := situation.diagnostics:
            request["diagnostics"] = {k: v if np.isfinite(v) else None for k, v in checks.items()}
        return self._ask(situation.data, request, situation.estimate, ADVICE, read)
