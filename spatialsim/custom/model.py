"""One replicate of a user's operating model."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio, with_total
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.models import Levels, Quotas
from spatialsim.custom.description import Description
from spatialsim.custom.year import SimulatedYear, checked
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, blamed_on, naming
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.section import ALL
from spatialsim.streams import Streams

NO_CLOSURES = "your own operating model has no closures; give a region no catch instead"
MISSED = 1e-3  # of a quota; a smaller shortfall is rounding


def _mean_f(f: Array, ssb: Array) -> Array:
    """Values [..., region], followed by their mean weighted by SSB."""
    whole = ratio((f * ssb).sum(axis=-1), ssb.sum(axis=-1), f.mean(axis=-1))
    return np.concatenate([f, whole[..., None]], axis=-1)


class CustomModel:
    """A copy of the user's model that is never fished gives the dynamic unfished SSB."""

    def __init__(self, model: Any, first_year: int, streams: Streams) -> None:
        if hasattr(model, "start"):
            with blamed_on("operating_model: its start failed"):
                model.start(streams("own model"))
        with naming("operating_model"):
            self.described = Description.of(model)
        self._model = model
        self._unfished_model = copy.deepcopy(model)
        self._first_year = first_year
        self.year = first_year
        self._streams = streams
        self._years: list[SimulatedYear] = []
        self._unfished_ssb: list[Array] = []
        self._quotas: list[Array] = []

    def _advanced(self, model: Any, catch: Array | None) -> SimulatedYear:
        described = self.described
        random = self._streams("own model", self.year)
        with naming(f"operating_model: in {self.year}"), blamed_on("its advance failed"):
            year = model.advance(self.year, catch, random)
            return checked(year, len(described.regions), described.ages, described.surveys)

    def advance(self, quotas: Quotas | None = None) -> None:
        if quotas and quotas.closures:
            raise InputError(NO_CLOSURES)
        if quotas and (quotas.tows or quotas.areas):
            raise InputError("tows: your own operating model has none; give a catch")
        if quotas:
            quotas.check({self.described.stock: self.described.regions})
        given = quotas.catch.get(self.described.stock) if quotas else None
        none = np.zeros(len(self.described.regions))
        self._years.append(self._advanced(self._model, None if given is None else none + given))
        self._unfished_ssb.append(self._advanced(self._unfished_model, none.copy()).ssb)
        self._quotas.append(none if given is None else none + given)
        self.year += 1

    def copy(self) -> Self:
        return copy.deepcopy(self)

    def _true(self, name: str) -> Array:
        """A true quantity [year, region]."""
        return np.array([getattr(year, name) for year in self._years])

    def truth(self) -> pd.DataFrame:
        regions = [*self.described.regions, ALL]
        ssb = self._true("ssb")
        catch = self._true("catch")
        missed = np.array(self._quotas) - catch
        shortfall = with_total(missed * (missed > MISSED * np.array(self._quotas)))
        columns = {
            "ssb": with_total(ssb),
            "recruitment": with_total(self._true("recruitment")),
            "catch": with_total(catch),
            "f": _mean_f(self._true("f"), ssb),
            "shortfall": shortfall,
            "limit": np.where(shortfall > 0, "the model", ""),
            "ssb_unfished": with_total(0 * ssb + self.described.unfished_ssb),
            "spr": np.nan * shortfall,
            "f_equivalent": np.nan * shortfall,
            "ssb_unfished_dynamic": with_total(np.array(self._unfished_ssb)),
        }
        labels = {
            "year": np.repeat(np.arange(self._first_year, self.year), len(regions)),
            "stock": self.described.stock,
            "region": np.tile(regions, len(ssb)),
        }
        return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})

    def observations(self, stock: str = "") -> FisheryData:
        return self.described.fishery_data(self._first_year, self._years)

    def true_estimate(
        self, stock: str, data: FisheryData, closures: Sequence[Closure] = (), shared: bool = False
    ) -> Estimate:
        ssb = self._true("ssb")
        recruitment = self._true("recruitment").sum(axis=1)
        estimate = Estimate(True, ssb=ssb.sum(axis=1), f=_mean_f(self._true("f"), ssb)[:, -1])
        has_recruits = np.isfinite(recruitment[-1])
        return replace(estimate, recruitment=recruitment if has_recruits else None, data=data)

    def yardstick(
        self, stock: str, reference: Reference, year: int | None = None
    ) -> dict[str, Levels]:
        """Return the model's own reference points, whatever the scenario's `metrics.reference`."""
        ssb = np.atleast_1d(self.described.reference_ssb)
        f = np.atleast_1d(self.described.reference_f)
        levels = zip([*self.described.regions, ALL], _mean_f(f, ssb), with_total(ssb), strict=True)
        return {region: Levels(f, ssb, catch=np.nan, spr=np.nan) for region, f, ssb in levels}

    def reference_levels(self, stock: str, reference: Reference) -> dict[str, tuple[float, float]]:
        return {name: levels[:2] for name, levels in self.yardstick(stock, reference).items()}

    def region_extents(self) -> Array:
        return np.ones(len(self.described.regions))

    def true_parameters(self, stock: str, data: FisheryData) -> dict[str, float]:
        return dict(getattr(self._model, "true_parameters", {}))

    def catch_at(self, stock: str, region: str, f: float) -> float:
        return np.nan
