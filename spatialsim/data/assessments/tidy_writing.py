"""FisheryData as the tidy tables that `tidy.py` reads. They are for programs, so names stay as
they are."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data.fishery.records import DataSeries, FisheryData, Tags

Columns = dict[str, Array]


def write_table(path: Path, table: pd.DataFrame) -> None:
    table.to_csv(path, index=False, na_rep="NA", encoding="utf-8", lineterminator="\n")


def _long(axes: dict[str, Any], **values: Any) -> Columns:
    """A row for each combination of the axes. A value may be one for all the rows."""
    shape = [len(axis) for axis in axes.values()]
    places = np.indices(shape).reshape(len(shape), -1)
    columns = {
        name: np.asarray(axes[name])[place] for name, place in zip(axes, places, strict=True)
    }
    rows = places.shape[1]
    return columns | {
        name: np.broadcast_to(np.ravel(value), rows) for name, value in values.items()
    }


def _series(
    kind: str, series: DataSeries, years: Array, ages: Array, edges: Array | None
) -> Iterator[tuple[str, Columns]]:
    axes = {"fleet" if kind == "catch" else "index": [series.name], "year": years}
    totals: dict[str, Any] = {
        "catch" if kind == "catch" else "value": series.total,
        "log_sd": series.log_sd,
        "region": series.region,
        "gear": series.gear or series.name,
    }
    if kind == "catch":
        totals["landings"] = series.landings
    else:
        totals |= {"timing": series.timing, "units": series.units}
        totals["efficiency"] = series.efficiency or np.nan
    if series.ages:
        totals["ess"] = series.ages.sample_size
        values = {"proportion": series.ages.proportions, "weight": series.weight}
        yield f"{kind}_comp", _long(axes | {"age": ages}, **values)
    if series.sizes and edges is not None:
        totals["size_ess"] = series.sizes.sample_size
        yield (
            f"{kind}_size",
            _long(axes | {"length_mm": edges}, proportion=series.sizes.proportions),
        )
    yield kind, _long(axes, **totals)


def _tags(tags: Tags, data: FisheryData, axes: dict[str, Any]) -> Iterator[tuple[str, Columns]]:
    yield "tag_releases", _long(axes, released=tags.released, ess=tags.sample_size)
    fates = {"liberty": np.arange(tags.recovered.shape[3]), "fleet": [f.name for f in data.fleets]}
    table = _long(axes | fates, recovered=tags.recovered)
    table = {"release_year": table["year"]} | table
    table["year"] = table["year"] + table.pop("liberty")
    is_known = ~np.isnan(table["recovered"])
    yield "tag_recoveries", {name: column[is_known] for name, column in table.items()}


def _tables(data: FisheryData) -> Iterator[tuple[str, Columns]]:
    ages = data.recruit_age + np.arange(data.age_count)
    axes = {"year": data.years, "region": data.regions, "age": ages}
    by_age = {
        "weight": data.spawning_weight,
        "maturity": data.maturity,
        "M": data.natural_mortality,
    }
    yield "biology", _long(axes, **by_age)
    edges = None
    sizes = data.size_biology
    if sizes and len(sizes.lengths_mm) > 2:
        edges = np.round(sizes.lengths_mm - (sizes.lengths_mm[1] - sizes.lengths_mm[0]) / 2, 6)
        by_size = {"weight": sizes.weight, "maturity": sizes.maturity, "M": sizes.natural_mortality}
        yield "sizes", _long({"length_mm": edges}, **by_size, recruits=sizes.recruit_sizes)
    for kind, group in (("catch", data.fleets), ("index", data.surveys)):
        for series in group:
            yield from _series(kind, series, data.years, ages, edges)
    for name, covariate in data.covariates.items():
        values = {"value": covariate.value, "standard_error": covariate.standard_error}
        yield "covariates", _long({"covariate": [name], "year": data.years}, **values)
    if data.tags:
        yield from _tags(data.tags, data, axes)


def _stacked(parts: list[Columns]) -> Columns:
    """A column that some parts lack is missing in their rows."""
    blanks = [np.full(len(next(iter(part.values()))), np.nan) for part in parts]
    return {
        name: np.concatenate(
            [part.get(name, blank) for part, blank in zip(parts, blanks, strict=True)]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def tidy_columns(data: FisheryData) -> dict[str, Columns]:
    """Each table, by its name. They are plain arrays, since an R function gets them every year."""
    parts: dict[str, list[Columns]] = {}
    for name, table in _tables(data):
        parts.setdefault(name, []).append(table)
    return {name: _stacked(tables) for name, tables in parts.items()}


def write_tidy(data: FisheryData, folder: Path) -> None:
    for name, columns in tidy_columns(data).items():
        write_table(folder / f"{name}.csv", pd.DataFrame(columns))
