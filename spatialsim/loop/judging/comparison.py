"""Estimates beside the truth: for each assessed area, and across a misplaced boundary."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology.projection import catch_at
from spatialsim.biology.stock import AgeStock
from spatialsim.contracts.estimates import standard
from spatialsim.contracts.models import Divisible, Knowable
from spatialsim.loop.managing.fits import FitInTheLoop, Trajectories
from spatialsim.loop.plugins.answers import QUANTITIES
from spatialsim.scenario.management.judging import Metrics
from spatialsim.scenario.section import ALL


class Truth:
    """The true series [year, region] of one stock; the last region is the whole."""

    def __init__(self, table: pd.DataFrame, stock: str) -> None:
        of_stock = table["stock"].to_numpy() == stock
        self.regions: list[str] = list(dict.fromkeys(table["region"].to_numpy()[of_stock]))
        self._first = int(table["year"].to_numpy()[0])
        self._series = {
            name: table[name].to_numpy()[of_stock].reshape(-1, len(self.regions))
            for name in (*QUANTITIES, "staying", "f_by_age")
            if name in table
        }
        self.quantities = [name for name in self._series if name != "f_by_age"]

    def of(
        self, members: Mapping[str, float | Array], years: Array, by_age: bool = False
    ) -> dict[str, Array]:
        """The truth for an area made of shares of regions, which may be by year. Its F is their
        mean, weighted by SSB."""
        shares = np.column_stack([members.get(name, 0) + 0 * years for name in self.regions])

        def total(by_region: Array | float) -> Array:
            return np.asarray((by_region * shares).sum(axis=1))

        ssb, f, recruits = (self._series[name][years - self._first] for name in QUANTITIES)
        if by_age and "f_by_age" in self._series:
            f = self._series["f_by_age"][years - self._first]
        mean_f = ratio(total(f * ssb), total(ssb), total(f) / total(1))
        found = {"ssb": total(ssb), "f": mean_f, "recruitment": total(recruits)}
        if "staying" in self._series:
            found["staying"] = total(self._series["staying"][years - self._first]) / total(1)
        return found


def _areas(fit: Trajectories, truth: Truth) -> list[tuple[str, dict[str, Any], dict[str, Any]]]:
    """The name, estimates and truth of a fit's whole area, and of its regions if it has several."""
    by_age = not fit.f_is_by_size
    true = [truth.of(sources, fit.years, by_age) for sources in fit.sources.values()]
    total: dict[str, Any] = {name: sum(part[name] for part in true) for name in QUANTITIES}
    if fit.is_perfect:
        total = truth.of({ALL: 1}, fit.years)
    elif len(true) > 1 and not fit.by_region:
        total["f"] = ratio(sum(part["f"] * part["ssb"] for part in true), total["ssb"])
    if not fit.ssb_is_spawning:
        total["ssb"] = np.nan * total["ssb"]
    areas = [(fit.area, fit.whole, total)]
    if len(true) > 1 and fit.by_region:
        for number, region in enumerate(fit.sources):
            found = {name: values[:, number] for name, values in fit.by_region.items()}
            areas.append((region, found, true[number]))
    return areas


def estimates(fits: list[Trajectories], truth: Truth) -> dict[str, Array]:
    """A row for each fit, area and year of its data. Separate fits are also summed, if all
    converged."""
    parts = []
    for year, group in itertools.groupby(fits, lambda fit: fit.year):
        together = list(group)
        areas = [area for fit in together for area in _areas(fit, truth)]
        years = together[0].years
        if together[0].area != ALL and len(together) == together[0].areas:
            estimated = {q: sum(found.get(q, np.nan) for _, found, _ in areas) for q in QUANTITIES}
            actual = {q: sum(true[q] for _, _, true in areas) for q in QUANTITIES}
            areas.append((ALL, estimated, actual))
        for area, found, true in areas:
            row: dict[str, Any] = {
                "stock": together[0].stock,
                "area": area,
                "assessment_year": year,
                "year": years,
            }
            for name in truth.quantities:
                row |= {name: found.get(name, np.nan), f"true_{name}": true.get(name, np.nan)}
            parts.append({key: np.full(years.shape, value) for key, value in row.items()})
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def parameters(fits: list[FitInTheLoop], model: Knowable) -> list[dict[str, Any]]:
    """A row for each estimated parameter that has a true value."""
    rows = []
    for fit in fits:
        estimated = None if fit.is_perfect else standard(fit.estimate).parameters()
        if not isinstance(estimated, Mapping):
            continue
        true = model.true_parameters(fit.stock, fit.data) if estimated else {}
        where = {"stock": fit.stock, "area": fit.area, "assessment_year": fit.year}
        rows += [
            where | {"parameter": name, "estimate": value, "truth": true[name]}
            for name, value in estimated.items()
            if name in true
        ]
    return rows


def boundary_errors(
    fits: list[FitInTheLoop], truth: Truth, model: Divisible, metrics: Metrics, last_year: int
) -> list[dict[str, Any]]:
    """The last year's SSB and test catch from separate fits, against three kinds of truth.

    An `area` is what a fit covers. A `segment` is a part of the population, and is compared with
    the fit of the same name. An `intersection` gets a fit's estimate in proportion to its extent.
    """
    rows: list[dict[str, Any]] = []
    if not fits:
        return rows
    stock = fits[0].stock
    regions = truth.regions[:-1]
    last = fits[0].data.years[-1:]
    segments = metrics.segments or {region: [region] for region in regions}
    extent = model.region_extents()
    true = {"ssb": np.array([truth.of({region: 1}, last)["ssb"][0] for region in regions])}
    if metrics.test_f is not None and last[0] == last_year:
        true["catch"] = np.array(
            [model.catch_at(stock, region, metrics.test_f) for region in regions]
        )
    for fit in fits:
        ssb = fit.estimate.ssb if standard(fit.estimate).ssb_is_spawning else None
        found = {"ssb": np.nan if ssb is None else ssb[-1]}
        if (
            "catch" in true
            and isinstance(fit.estimate.stock, AgeStock)
            and metrics.test_f is not None
        ):
            found["catch"] = catch_at(fit.estimate.stock, metrics.test_f)
        shares = np.array([fit.data.sources(fit.area).get(region, 0) for region in regions])
        views = [("area", "", 1.0, shares)]
        for name, members in segments.items():
            inside = np.isin(regions, members)
            if name == fit.area:
                views.append(("segment", name, 1.0, inside * 1.0))
            if shares @ inside:
                views.append(
                    (
                        "intersection",
                        name,
                        (shares * inside) @ extent / (shares @ extent),
                        shares * inside,
                    )
                )
        rows += [
            {
                "stock": stock,
                "view": view,
                "area": fit.area,
                "segment": segment,
                "quantity": quantity,
            }
            | {"estimate": part * value, "truth": weights @ true[quantity]}
            for view, segment, part, weights in views
            for quantity, value in found.items()
        ]
    return rows
