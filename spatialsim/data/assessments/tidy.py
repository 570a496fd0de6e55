"""FisheryData from a folder of tidy tables. docs/files.md lists their columns."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import (
    Composition,
    Covariate,
    DataSeries,
    FisheryData,
    SizeBiology,
    Tags,
    log_sd_from_cv,
)
from spatialsim.data.tables.missing import is_code
from spatialsim.data.tables.table import Table, column_key, read_table
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.root import MOST_YEARS

ONE_REGION = "1"
MOST_AGES = 200
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_COLUMNS: dict[str, tuple[list[str], list[str]]] = {  # required, and optional
    "biology": (["age", "weight", "maturity", "M"], ["year", "region"]),
    "catch": (["year", "fleet", "catch"], ["log_sd", "cv", "ess", "size_ess", "region", "gear"]),
    "index": (
        ["year", "index", "value"],
        ["log_sd", "cv", "ess", "size_ess", "region", "gear", "timing", "units"],
    ),
    "catch_comp": (["fleet", "year", "age", "proportion"], ["weight"]),
    "index_comp": (["index", "year", "age", "proportion"], ["weight"]),
    "sizes": (["length_mm", "weight", "maturity", "M"], ["recruits"]),
    "catch_size": (["fleet", "year", "length_mm", "proportion"], []),
    "index_size": (["index", "year", "length_mm", "proportion"], []),
    "covariates": (["covariate", "year", "value", "standard_error"], []),
    "tag_releases": (["year", "region", "age", "released"], ["ess"]),
    "tag_recoveries": (["release_year", "region", "age", "year", "fleet", "recovered"], []),
}
MEANINGS = {
    "M": "natural mortality (per year)",
    "ess": "effective sample size",
    "timing": "the fraction of the year before it",
    "length_mm": "the lower edge of the size class (mm)",
}


def read_tidy(folder: Path) -> FisheryData:
    tables, notes = _tables(folder)
    spanning = [tables[name] for name in ("catch", "index") if name in tables]
    seen = np.concatenate([table.integers("year") for table in spanning])
    for table in spanning:
        near = np.abs(table.integers("year") - np.median(seen)) < MOST_YEARS
        table.require(near, "year", "is far from the other years; correct it")
    years = np.arange(seen.min(), seen.max() + 1)
    named = [
        name for table in spanning if table.first_of("region") for name in table.text("region")
    ]
    regions = _ordered(named) or [ONE_REGION]

    axes: dict[str, Any] = {"year": years, "region": regions, "age": np.array([1])}
    weight = maturity = mortality = np.ones((len(years), len(regions), 1))
    if biology := tables.get("biology"):
        axes["age"] = _ages(biology)
        weight, maturity, mortality = (
            _biology(biology, name, axes) for name in ("weight", "maturity", "M")
        )

    fleets = _series(tables, "catch", "fleet", "catch", axes, weight)
    surveys = _series(tables, "index", "index", "value", axes, weight)
    data = FisheryData(years, tuple(regions), fleets, surveys, mortality, maturity, weight)
    return replace(
        data,
        recruit_age=int(axes["age"][0]),
        covariates=_covariates(tables.get("covariates"), years, notes),
        tags=_tags(tables, axes, [fleet.name for fleet in fleets]),
        size_biology=_size_biology(tables["sizes"]) if "sizes" in tables else None,
        notes=tuple(notes),
        readings=tuple(table.reading() for table in tables.values()),
    )


def _ages(biology: Table) -> Array:
    ages = biology.integers("age")
    biology.require((ages >= 0) & (ages <= MOST_AGES), "age", f"should be from 0 to {MOST_AGES}")
    if ages.min() == ages.max():
        raise InputError(f"{biology.path}: has one age; give at least two, the last a plus group")
    return np.arange(ages.min(), ages.max() + 1)


def _lower_edges(sizes: Table) -> Array:
    edges = np.unique(sizes.numbers("length_mm"))
    if len(edges) < 3 or not np.allclose(np.diff(edges), edges[1] - edges[0], rtol=1e-3):
        raise InputError(f"{sizes.path}: give three or more size classes, all of one width")
    return edges


def _size_biology(sizes: Table) -> SizeBiology:
    """The biology by size. Its growth is none, until a model file gives it."""
    edges = _lower_edges(sizes)
    axes = {"length_mm": edges}
    recruits = 1.0 * (edges == edges[0])
    if sizes.first_of("recruits"):
        recruits = _biology(sizes, "recruits", axes)
    if not recruits.any():
        raise InputError(f"{sizes.path}: recruits are zero at every size; give some a share")
    return SizeBiology(
        lengths_mm=edges + (edges[1] - edges[0]) / 2,
        weight=_biology(sizes, "weight", axes),
        maturity=_biology(sizes, "maturity", axes),
        natural_mortality=_biology(sizes, "M", axes),
        growth=np.eye(len(edges)),
        recruit_sizes=recruits / recruits.sum(),
        recruit_steps=np.ones(1),
    )


def _tables(folder: Path) -> tuple[dict[str, Table], list[str]]:
    tables: dict[str, Table] = {}
    notes = []
    for path in sorted(folder.iterdir()):
        name = column_key(path.stem)
        if path.suffix.lower() not in SUFFIXES or path.name.startswith(("~$", ".")):
            continue
        if name not in _COLUMNS:
            notes.append(f"{path.name} was not read; {suggest(name, _COLUMNS)}")
            continue
        if name in tables:
            raise InputError(f"{path}: {tables[name].path.name} is there too; keep one of them")
        required, optional = _COLUMNS[name]
        tables[name] = read_table(path, *([column] for column in required))
        for column in filter(tables[name].first_of, required + optional):
            tables[name].take(column, MEANINGS.get(column, column.replace("_", " ")))
        unused = tables[name].columns.keys() - tables[name].taken.keys()
        if unused:
            notes.append(f"{path.name}: columns {', '.join(sorted(unused))} were not used.")
    needs = {
        "catch_comp": ["biology"],
        "index_comp": ["biology", "index"],
        "catch_size": ["sizes"],
        "index_size": ["sizes", "index"],
        "tag_releases": ["biology", "tag_recoveries"],
        "tag_recoveries": ["tag_releases"],
    }
    for name in ("catch", *(other for given in tables for other in needs.get(given, []))):
        if name not in tables:
            raise InputError(
                f"{folder}: has no {name}.csv; add it, with columns {', '.join(_COLUMNS[name][0])}"
            )
    return tables, notes


def _ordered(names: list[str]) -> list[str]:
    """The names in an order that does not depend on the rows': numbers by value, then words."""
    return sorted(
        set(names), key=lambda name: (not name.isdecimal(), len(name) * name.isdecimal(), name)
    )


def _grid(table: Table, column: str, axes: dict[str, Any], rows: Array | None = None) -> Array:
    """A column of values that are not negative, as an array over the axes; NaN if not given."""
    values = (
        table.numbers(column, missing=True)
        if table.first_of(column)
        else np.full(len(table), np.nan)
    )
    values[(values < 0) & is_code(values, from_size=999)] = np.nan
    if column != "value" or "covariate" not in axes:
        table.require(
            ~(values < 0), column, "is negative; correct it, or write NA if it is missing"
        )
    rows = np.ones(len(table), bool) if rows is None else rows
    places = []
    for name, labels in axes.items():
        read = table.numbers if name == "length_mm" else table.integers
        given = table.text(name) if isinstance(labels, list) else read(name).tolist()
        known = {label: place for place, label in enumerate(list(labels))}
        places.append(np.array([known.get(label, -1) for label in given])[rows])
        good = np.array([label in known for label in given]) | ~rows
        choices = ", ".join(labels) if isinstance(labels, list) else f"{labels[0]} to {labels[-1]}"
        table.require(
            good, name, f"is not in the rest of the data, which have {choices}; correct it"
        )
    grid = np.full([len(labels) for labels in axes.values()], np.nan)
    flat = np.ravel_multi_index(places, grid.shape)
    repeats = np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])
    if len(repeats):
        row = int(np.flatnonzero(rows)[repeats[0]])
        table.fail(row, column, f"repeats an earlier row's {' and '.join(axes)}; keep one of them")
    grid.flat[flat] = values[rows]
    return grid


def _biology(table: Table, column: str, axes: dict[str, Any]) -> Array:
    given = {name: labels for name, labels in axes.items() if table.first_of(name)}
    grid = _grid(table, column, given)
    if np.isnan(grid).any():
        gap = zip(given.items(), np.argwhere(np.isnan(grid))[0], strict=True)
        where = ", ".join(f"{name} {labels[place]}" for (name, labels), place in gap)
        raise InputError(f"{table.path}: has no {column} for {where}; add it")
    if column == "maturity":
        table.require(table.numbers(column) <= 1, column, "is above 1; give a proportion")
    shape = [len(labels) if name in given else 1 for name, labels in axes.items()]
    return np.broadcast_to(grid.reshape(shape), [len(labels) for labels in axes.values()]).copy()


def _constant(table: Table, column: str, rows: Array, default: Any) -> Any:
    """The one value that a series has in a column."""
    if not table.first_of(column):
        return default
    values = np.array(table.numbers(column) if column == "timing" else table.text(column))
    table.require(
        (values == values[rows][0]) | ~rows,
        column,
        "differs from earlier rows of this series; use one value",
    )
    return values[rows][0].item()


def _series(
    tables: dict[str, Table], kind: str, key: str, column: str, axes: dict[str, Any], weight: Array
) -> tuple[DataSeries, ...]:
    if kind not in tables:
        return ()
    table = tables[kind]
    names = _ordered(tables[kind].text(key))
    yearly = {key: names, "year": axes["year"]}
    total, log_sd, cv, size = (
        _grid(table, name, yearly) for name in (column, "log_sd", "cv", "ess")
    )
    log_sd = np.where(np.isnan(log_sd), log_sd_from_cv(cv), log_sd)
    _require(table, yearly, ~(total > 0) | (log_sd > 0), "has no positive log_sd or cv; add one")
    proportions = own_weight = np.full((*total.shape, len(axes["age"])), np.nan)
    if samples := tables.get(f"{kind}_comp"):
        proportions, own_weight = (
            _grid(samples, name, yearly | {"age": axes["age"]}) for name in ("proportion", "weight")
        )
        sampled = np.nansum(proportions, axis=2) > 0
        _require(
            table,
            yearly,
            ~sampled | (size >= 0),
            "has a composition but no ess; add it, or 0 to leave the year out",
        )
    by_size = _size_samples(tables, kind, yearly, size)
    if len(axes["region"]) > 1 and not table.first_of("region"):
        raise InputError(f"{table.path}: has no region column, though other tables do; add it")

    found = []
    for n, name in enumerate(names):
        rows = np.array(table.text(key)) == name
        region = _constant(table, "region", rows, ONE_REGION)
        units = "biomass"
        timing = _constant(table, "timing", rows, np.nan) if kind == "index" else 0.0
        if kind == "index":
            usual = "numbers" if tables.keys() & {"biology", "sizes"} else "biomass"
            units = _constant(table, "units", rows, usual).lower()
            table.require(
                ~rows | (units in ("numbers", "biomass")),
                "units",
                'should be "numbers" or "biomass"',
            )
            table.require(
                ~rows | (not (timing < 0 or timing > 1)),
                "timing",
                "should be a fraction of the year",
            )
        covered = np.flatnonzero(~np.isnan(proportions[n]).all(axis=0)) + 1
        known = np.nan_to_num(proportions[n])
        found.append(
            DataSeries(
                name=name,
                region=region,
                total=total[n],
                log_sd=log_sd[n],
                weight=np.where(
                    np.isnan(own_weight[n]), weight[:, axes["region"].index(region)], own_weight[n]
                ),
                ages=Composition(ratio(known, known.sum(axis=1, keepdims=True)), size[n]),
                sizes=by_size[n],
                gear=_constant(table, "gear", rows, ""),
                units=units,  # type: ignore[arg-type]
                timing=timing,
                age_range=(int(covered[0]), int(covered[-1]))
                if kind == "index" and len(covered)
                else None,
            )
        )
    return tuple(found)


def _size_samples(
    tables: dict[str, Table], kind: str, yearly: dict[str, Any], age_sample_size: Array
) -> list[Composition | None]:
    """The compositions by size, by series. Their sample size is `size_ess`, or else `ess`."""
    if f"{kind}_size" not in tables:
        return [None] * len(age_sample_size)
    axes = yearly | {"length_mm": _lower_edges(tables["sizes"])}
    amounts = np.nan_to_num(_grid(tables[f"{kind}_size"], "proportion", axes))
    sample_sizes = _grid(tables[kind], "size_ess", yearly)
    size = np.where(np.isnan(sample_sizes), age_sample_size, sample_sizes)
    totals = amounts.sum(axis=2)
    remedy = "has sizes but no ess; add it, or 0 to leave the year out"
    _require(tables[kind], yearly, (totals == 0) | (size >= 0), remedy)
    return list(map(Composition, ratio(amounts, totals[..., None]), size))


def _require(table: Table, axes: dict[str, Any], good: Array, remedy: str) -> None:
    if not good.all():
        place = zip(axes.items(), np.argwhere(~good)[0], strict=True)
        raise InputError(
            f"{table.path}: {', '.join(f'{k} {v[n]}' for (k, v), n in place)} {remedy}"
        )


def _covariates(table: Table | None, years: Array, notes: list[str]) -> dict[str, Covariate]:
    if table is None:
        return {}
    axes: dict[str, Any] = {"covariate": _ordered(table.text("covariate")), "year": years}
    inside = np.isin(table.integers("year"), years)
    if not inside.all():
        notes.append(
            f"{table.path.name}: {(~inside).sum()} rows outside the years of the data were "
            "not used."
        )
    values, errors = (_grid(table, name, axes, inside) for name in ("value", "standard_error"))
    _require(
        table, axes, np.isnan(values) | (errors > 0), "has no positive standard_error; add one"
    )
    return {name: Covariate(values[n], errors[n]) for n, name in enumerate(axes["covariate"])}


def _tags(tables: dict[str, Table], axes: dict[str, Any], fleets: list[str]) -> Tags | None:
    if "tag_releases" not in tables:
        return None
    released, size = (_grid(tables["tag_releases"], name, axes) for name in ("released", "ess"))
    table = tables["tag_recoveries"]
    liberty = table.integers("year") - table.integers("release_year")
    table.require(liberty >= 0, "year", "is before the release; correct it")
    table.require(
        table.integers("year") <= axes["year"][-1], "year", "is after the last catch; remove it"
    )
    table.columns["liberty"] = [str(years) for years in liberty]
    cohorts = {"release_year": axes["year"], "region": axes["region"], "age": axes["age"]}
    outcomes = {"liberty": np.arange(liberty.max() + 1), "fleet": fleets}
    recovered = np.nan_to_num(_grid(table, "recovered", cohorts | outcomes))
    released = np.nan_to_num(released)
    too_many = recovered.sum(axis=(3, 4)) > released * (1 + 1e-9)
    _require(table, cohorts, ~too_many, "has more tags recovered than released; check both tables")
    return Tags(released, recovered, np.where(np.isnan(size), released, size))._take(slice(None))
