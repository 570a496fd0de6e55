"""FisheryData as the tidy tables that `tidy.py` reads. They are for programs, so names stay as
they are."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data.fishery.records import FisheryData, Series, Tags


def write_table(path: Path, table: pd.DataFrame) -> None:
    table.to_csv(path, index=False, na_rep="NA", encoding="utf-8", lineterminator="\n")


def _long(axes: dict[str, Any], **values: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(
        {name: np.ravel(value) for name, value in values.items()}, index
    ).reset_index()


def _series(
    kind: str, series: Series, years: Array, ages: Array, edges: Array | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    axes = {"fleet" if kind == "catch" else "index": [series.name], "year": years}
    table = _long(axes, **{"catch" if kind == "catch" else "value": series.total})
    table = table.assign(
        log_sd=series.log_sd, region=series.region, gear=series.gear or series.name
    )
    if kind == "catch":
        table["landings"] = series.landings
    else:
        table = table.assign(timing=series.timing, units=series.units)
        table["efficiency"] = series.efficiency or np.nan
    if series.ages:
        table["ess"] = series.ages.sample_size
        values = {"proportion": series.ages.proportions, "weight": series.weight}
        yield f"{kind}_comp", _long(axes | {"age": ages}, **values)
    if series.sizes and edges is not None:
        table["size_ess"] = series.sizes.sample_size
        yield (
            f"{kind}_size",
            _long(axes | {"length_mm": edges}, proportion=series.sizes.proportions),
        )
    yield kind, table


def _tags(
    tags: Tags, data: FisheryData, axes: dict[str, Any]
) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "tag_releases", _long(axes, released=tags.released, ess=tags.sample_size)
    fates = {"liberty": np.arange(tags.recovered.shape[3]), "fleet": [f.name for f in data.fleets]}
    table = _long(axes | fates, recovered=tags.recovered).dropna()
    table.insert(0, "release_year", table["year"])
    table["year"] += table.pop("liberty")
    yield "tag_recoveries", table


def _tables(data: FisheryData) -> Iterator[tuple[str, pd.DataFrame]]:
    ages = data.recruit_age + np.arange(data.age_count)
    axes = {"year": data.years, "region": data.regions, "age": ages}
    by_age = {
        "weight": data.spawning_weight,
        "maturity": data.maturity,
        "M": data.natural_mortality,
    }
    yield "biology", _long(axes, **by_age)
    edges, sizes = None, data.size_biology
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


def write_tidy(data: FisheryData, folder: Path) -> None:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, table in _tables(data):
        parts.setdefault(name, []).append(table)
    for name, tables in parts.items():
        write_table(folder / f"{name}.csv", pd.concat(tables))
