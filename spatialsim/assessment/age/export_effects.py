"""A fit's random effects and covariates as the regional model's: their keys, and their history."""

from typing import Any

import numpy as np
import pandas as pd

from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.rates import split_effects
from spatialsim.assessment.age.structure import SHAPE_PARAMETERS
from spatialsim.assessment.engine.parameters import CORRELATION
from spatialsim.biology.curves import logistic
from spatialsim.scenario.regional.movement import flow_name


class EffectsAsKeys:
    """Each method gives some of a scenario's keys, and adds their past values to `rows`."""

    def __init__(self, fit: AgeEstimate) -> None:
        self._fit = fit
        self._values = fit.state.values
        self._data = fit.structure.data
        self._past = split_effects(fit.form, fit.state.states[: len(self._data.years)])
        self.rows: list[pd.DataFrame] = []
        self.notes: list[str] = []

    def _on(self, process: str) -> dict[int, int]:
        """The places of a process's effects, by their units."""
        effects = enumerate(self._fit.form.effects)
        return {effect.unit: n for n, effect in effects if effect.process == process}

    def _variation(self, n: int, process: str, name: str) -> dict[str, float]:
        past = self._past[n]
        years = self._data.years
        year, position = np.indices(past.shape).reshape(2, -1)
        where = {"process": process, "name": name, "year": years[year], "position": position + 1}
        self.rows.append(pd.DataFrame(where | {"value": past.ravel()}))
        keys = {"innovation_sd": float(np.exp(self._values[f"sd {n}"]))}
        for axis in ("year", "age") if past.shape[1] > 1 else ("year",):
            estimate = self._values.get(f"{axis}_correlation {n}", 0.0)
            key = "time_correlation" if axis == "year" else "age_correlation"
            keys[key] = float(CORRELATION.natural(estimate))
        return keys

    def of_the_stock(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for unit, n in self._on("natural-mortality").items():
            region = "all" if unit < 0 else self._data.regions[unit]
            variation = self._variation(n, "mortality", region)
            by_region = keys.get("mortality_variation", {}) | {region: variation}
            keys["mortality_variation"] = variation if unit < 0 else by_region
        names = list(self._fit.structure.options.covariates)
        covariates = {
            names[unit]: self._covariate(unit, n) for unit, n in self._on("covariate").items()
        }
        return keys | ({"covariates": covariates} if covariates else {})

    def _covariate(self, unit: int, n: int) -> dict[str, Any]:
        """It stays in standard deviations of its observations, as its effects are."""
        fit = self._fit
        (name, covariate) = list(self._fit.structure.options.covariates.items())[unit]
        variation = self._variation(n, "covariate", name)
        known = fit.inputs.has_covariate[:, unit] > 0
        places = [n for n, link in enumerate(fit.form.influences) if link.covariate == unit]
        links = [
            link.model_dump(exclude={"degree"}, exclude_none=True)
            | {"coefficients": self._values[f"link {place}"].tolist()}
            for link, place in zip(covariate.links, places, strict=True)
        ]
        return {
            "process": covariate.process,
            "mean": float(self._values["covariate_mean"][unit]),
            "innovation_sd": variation["innovation_sd"],
            "time_correlation": variation["time_correlation"],
            "observation_sd": float(np.median(fit.inputs.covariate_sd[known, unit])),
            "links": links,
        }

    def of_movement(self) -> dict[str, Any]:
        regions = self._data.regions
        pairs = dict[str, dict[str, Any]]()
        structure = self._fit.structure
        for n, effect in enumerate(self._fit.form.effects):
            if effect.process == "movement":
                source, to = (regions[place] for place in divmod(effect.unit, len(regions)))
                stock = structure.stocks[effect.group] if effect.group >= 0 else None
                name = flow_name(source, to, stock, effect.season)
                pairs.setdefault(source, {})[to] = self._variation(n, "movement", name)
        assert structure.options.movement
        by = structure.options.movement.effects_by
        return {"variation_by_flow": pairs} | ({"variation_by": by} if by else {}) if pairs else {}

    def of_series(self, series: int) -> dict[str, Any]:
        structure = self._fit.structure
        survey = series - self._fit.form.fleets
        name = structure.series[series].name
        keys = self._selectivity(series)
        if (n := self._on("catchability").get(survey)) is not None:
            keys["catchability_variation"] = self._variation(n, "catchability", name)
        return keys

    def _selectivity(self, series: int) -> dict[str, Any]:
        """The regional model varies one curve. Any other history is given year by year."""
        fit = self._fit
        structure = self._fit.structure
        used = [n for n, block in enumerate(structure.blocks) if block.users[:, series].any()]
        varying = [self._on("selectivity")[n] for n in used if n in self._on("selectivity")]
        if not varying:
            return {}
        shape = fit.form.blocks[used[0]]
        covers = fit.inputs.covers[series]
        if len(used) > 1 or not (shape == "by-age" or covers.all()):
            self.notes.append(
                f"In scenario.toml, the selectivity of {structure.labels[series]} stays as in the "
                "last year, since it has several blocks or does not cover every age."
            )
            return {}
        place = fit.form.blocks[: used[0]].count(shape)
        shares = logistic(self._values[f"selectivity {shape}"][place])
        mean: Any = (shares * covers).tolist() if shape == "by-age" else {"form": shape}
        if shape != "by-age":
            mean |= dict(
                zip(SHAPE_PARAMETERS[shape], (fit.form.ages * shares).tolist(), strict=True)
            )
        process = f"{'fleet' if series < fit.form.fleets else 'survey'} selectivity"
        variation = self._variation(varying[0], process, structure.series[series].name)
        return {"selectivity": mean, "selectivity_variation": variation}
