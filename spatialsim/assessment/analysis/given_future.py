"""What a model file says of the projected years, laid over what the age model expects of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.assessment.age.form import Inputs
from spatialsim.assessment.age.structure import Structure
from spatialsim.assessment.analysis.projected import Projected
from spatialsim.biology.movement import at_ages
from spatialsim.biology.stock import AgeStock, ExpectedDeviations
from spatialsim.errors import InputError, require_known


class GivenFuture:
    """Arrays start with the year after the data, and are NaN where nothing is given.

    covariates: [year, covariate], in standard deviations of their observations.
    """

    def __init__(
        self, keys: Projected, structure: Structure, inputs: Inputs, average_years: int
    ) -> None:
        data = structure.data
        self._keys = keys
        self._average_years = average_years
        self._ages = data.age_count
        self.catches = keys.catches(data)
        self._mortality = self._by_age("natural_mortality_per_year", data.regions, "region")
        fleets = [fleet.name for fleet in data.fleets]
        self._catch_weight = self._by_age("catch_weight_kg", fleets, "fleet")
        maturity = self._by_age("maturity", data.regions, "region")
        weight = self._by_age("weight_kg", data.regions, "region")
        if (maturity > 1).any():
            raise InputError("projection.maturity: is above 1; give proportions")
        recent = slice(-average_years, None)
        output = np.where(np.isnan(maturity), data.maturity[recent].mean(axis=0), maturity)
        output *= np.where(np.isnan(weight), data.spawning_weight[recent].mean(axis=0), weight)
        self._spawning_output = np.where(np.isnan(maturity) & np.isnan(weight), np.nan, output)
        self._recruits = self._given_recruits(structure.stocks)
        names = list(structure.options.covariates)
        require_known("projection.covariates", keys.covariates, names, "covariate in the model")
        values = np.full((keys.years, len(names)), np.nan)
        for name, given in keys.covariates.items():
            values[: len(given), names.index(name)] = given
        self.covariates = (values - inputs.covariate_centre) / inputs.covariate_scale

    def _by_age(self, key: str, names: Sequence[str], kind: str) -> Array:
        """The values that a key gives [year, region or fleet, age]."""
        given = getattr(self._keys, key)
        years = self._keys.years
        values = np.full((years, len(names), self._ages), np.nan)
        by_name = given if isinstance(given, dict) else dict.fromkeys(names, given)
        require_known(f"projection.{key}", by_name, names, kind)
        for name, rows in by_name.items() if given is not None else ():
            is_by_year = isinstance(rows, list) and bool(rows) and isinstance(rows[0], list)
            rows = rows if is_by_year else [rows]
            table = np.array([at_ages(f"projection.{key}", row, self._ages) for row in rows])
            values[:, names.index(name)] = table[np.minimum(np.arange(years), len(table) - 1)]
        return values

    def _given_recruits(self, stocks: Sequence[str]) -> Array:
        """The recruits that are given [given year, stock]."""
        given = self._keys.recruitment
        if not given:
            return np.zeros((0, len(stocks)))
        by_stock = given if isinstance(given, dict) else {stocks[0]: given}
        require_known("projection.recruitment", by_stock, stocks, "stock")
        if len(by_stock) < len(stocks):
            raise InputError(f"projection.recruitment: give a list for each of {', '.join(stocks)}")
        return np.array([by_stock[name] for name in stocks], float).T

    def laid_over(self, stock: AgeStock) -> AgeStock:
        expected = stock.outlook
        recent = stock.recent_rates(self._average_years)
        given = {
            "natural_mortality": self._mortality,
            "spawning_output": self._spawning_output,
            "catch_weight": self._catch_weight,
        }
        given = {name: values for name, values in given.items() if not np.isnan(values).all()}

        def outlook(ahead: int) -> ExpectedDeviations:
            usual = expected(ahead) if expected else ExpectedDeviations()
            rates = dict(usual.rates)
            for name, values in given.items():
                otherwise = rates.get(name, getattr(recent, name))
                rates[name] = (
                    np.nan_to_num(values[ahead - 1]) + np.isnan(values[ahead - 1]) * otherwise
                )
            recruits = self._recruits[ahead - 1] if ahead <= len(self._recruits) else None
            return usual._replace(rates=tuple(rates.items()), recruits=recruits)

        return replace(stock, outlook=outlook)
