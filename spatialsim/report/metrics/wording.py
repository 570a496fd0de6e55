"""Metrics in words and units, for readers who do not know their names."""

import re
from typing import Any, NamedTuple

from spatialsim.report.metrics import rounding
from spatialsim.scenario.management.judging import BELOW_LIMIT, PARAMETER_BIAS, Metrics

QUANTITIES = {
    "catch": ("catch", "t"),
    "ssb": ("spawning biomass", "t"),
    "biomass": ("biomass", "t"),
    "exploitable_biomass": ("exploitable biomass", "t"),
    "f": ("fishing mortality", "per year"),
    "revenue": ("revenue a year", ""),
    "profit": ("profit a year", ""),
    "survey_cost": ("cost of surveys a year", ""),
    "f_ratio": ("fishing mortality, against its reference", "%"),
    "ssb_ratio": ("spawning biomass, against its reference", "%"),
    "recruitment": ("recruitment", ""),
    "staying": ("the share that stays", ""),
    "cpue": ("catch rate", "kg a tow"),
    "swept": ("area swept a year", "km²"),
    "depleted": ("share of the ground depleted", "%"),
    "spr": ("spawners per recruit, against unfished", "%"),
    "ssb_over_unfished": ("spawning biomass, against unfished", "%"),
}
# By the end of a metric's name. Each has a place for the quantity, and a unit if not its own.
ENDINGS = {
    "_short": ("short-term {}", None),
    "_long": ("long-term {}", None),
    "_lowest": ("lowest {}", None),
    "_mean": ("mean {}", None),
    "_last": ("final {}", None),
    "_relative": ("{}, above the baseline's", "%"),
    "_score": ("score for {}", ""),
    "_variation": ("yearly change in {}", "%"),
    "_error": ("error in the latest estimate of {}", "%"),
    "_error_first": ("error in the first assessment's {}", "%"),
    "_risk": ("estimates of {} that err beyond the tolerance", "%"),
    "_cape": ("summed percentage error in {}", ""),
}
OTHERS = {
    "p_overfishing": ("years of overfishing", "%"),
    "p_overfished": ("years overfished", "%"),
    "p_below_reference": ("years below the reference biomass", "%"),
    "p_shortfall": ("years short of the quota", "%"),
    "p_rebuilt": ("chance of rebuilding", "%"),
    "years_to_rebuild": ("time to rebuild", "years"),
    "overfishing_degree": ("mean excess of fishing mortality", "%"),
    "overfished_degree": ("mean lack of spawning biomass", "%"),
    "convergence": ("fits that converged", "%"),
}
RISKS = {
    "": "years with {}",
    "_worst_year": "worst year's chance of {}",
    "_once": "chance of ever having {}",
}
IN_TONNES = re.compile(r"p_(\w+)_below_(.+)_t(|_worst_year|_once)")


class Words(NamedTuple):
    name: str
    unit: str

    @property
    def scale(self) -> float:
        return 100 if self.unit == "%" else 1

    @property
    def label(self) -> str:
        """The name and the unit, for an axis."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def _with_unit(self, text: str) -> str:
        return f"{text}%" if self.unit == "%" else f"{text} {self.unit}".strip()

    def exactly(self, value: float) -> str:
        return self._with_unit(f"{self.scale * value:,.10g}")

    def amount(self, row: dict[str, Any]) -> str:
        """A row of metrics.csv, such as "1,660 t (1,540 to 2,010)"."""
        value, interval = rounding.of_row(row, self.scale)
        return f"{self._with_unit(value)} {interval}".strip() if "value" in row else value


def words_of(metric: str, keys: Metrics) -> Words:
    if custom := keys.custom.get(metric):
        return Words(
            custom.label or metric, custom.unit or ("%" if metric.startswith("p_") else "")
        )
    if metric in OTHERS or metric in QUANTITIES:
        return Words(*(OTHERS | QUANTITIES)[metric])
    if metric.startswith(PARAMETER_BIAS):
        return Words(f"error in the estimate of {metric.removeprefix(PARAMETER_BIAS)}", "%")
    if metric.endswith("_discounted"):
        name = metric.removesuffix("_discounted")
        rate = 100 * keys.discount_rate
        return Words(f"total {name.replace('_', ' ')}, discounted at {rate:g}% a year", "")
    if found := IN_TONNES.fullmatch(metric):
        state = f"{QUANTITIES[found[1]][0]} under {float(found[2]):,.12g} t"
        return Words(RISKS[found[3]].format(state), "%")
    if metric.startswith(BELOW_LIMIT):
        unfished = "that year's unfished" if keys.unfished == "dynamic" else "unfished"
        state = f"spawning biomass under {100 * keys.limit_share_of_unfished:g}% of {unfished}"
        return Words(RISKS[metric.removeprefix(BELOW_LIMIT)].format(state), "%")
    if not (ending := next((ending for ending in ENDINGS if metric.endswith(ending)), "")):
        return Words(metric, "")
    inner = words_of(metric.removesuffix(ending), keys)
    (form, unit) = ENDINGS[ending]
    return Words(form.format(inner.name), inner.unit if unit is None else unit)
