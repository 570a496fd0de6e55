"""The scenario's tables for judging procedures: metrics, and objectives on them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.plugins import CustomMetric
from spatialsim.scenario.section import ALL, Count, Name, Positive, Section, check_names, invalid

TERMS = "short", "long"
TERMED = "catch", "ssb", "f"
BELOW_LIMIT = "p_below_limit"
MONEY = "revenue", "profit", "survey_cost"
# Whether more is better, for the metrics that are scored.
BETTER = {f"{name}_{term}": name != "f" for name in TERMED for term in TERMS} | {
    "p_overfishing": False,
    "p_overfished": False,
    "catch_variation": False,
    "ssb_variation": False,
    "f_variation": False,
    "cpue_long": True,
}
OF_THE_SEABED = (
    *("cpue_long", "swept_long", "depleted_long", "cpue_long_score"),
    *(f"survey_cost_{term}" for term in (*TERMS, "discounted")),
)
PARAMETER_BIAS = "parameter_bias."  # before a parameter's name
OF_OUTCOMES = (
    *(f"{name}_{term}{how}" for name in TERMED for term in TERMS for how in ("", "_relative")),
    *(f"{name}_variation" for name in TERMED),
    *(f"{name}_{term}" for name in MONEY[:2] for term in (*TERMS, "discounted")),
    *(f"ssb_over_unfished_{when}" for when in (*TERMS, "lowest", "last")),
    *(f"p_below_limit{when}" for when in ("", "_worst_year", "_once")),
    *(f"p_{what}" for what in ("overfishing", "overfished", "below_reference", "shortfall")),
    *(f"p_{what}_{term}" for what in ("overfishing", "overfished") for term in TERMS),
    *(f"{name}_ratio_{when}" for name in ("f", "ssb") for when in (*TERMS, "mean")),
    *(f"{name}_score" for name in BETTER),
    "overfishing_degree",
    "overfished_degree",
    "f_ratio_last",
    "ssb_ratio_last",
    "spr_long",
    "years_to_rebuild",
    "p_rebuilt",
    *OF_THE_SEABED,
)
OF_FITS = (
    *(
        f"{name}_{measure}"
        for name in ("ssb", "f", "recruitment", "staying")
        for measure in ("error", "risk", "error_first", "cape")
    ),
    "convergence",
)
METRICS = (*OF_OUTCOMES, *OF_FITS)
RESERVED_ENDINGS = "_score", "_relative", "_cape", "_degree", "_risk", "_worst_year", "_once"
UNCONVERGED = (
    "did not converge, so no procedure is ranked or recommended; mend the fit, or insist with "
    "metrics.accept_unconverged_history = true"
)


def is_averaged(metric: str) -> bool:
    """Shares of years are summarised by their mean over replicates, and all else by the median."""
    return (
        (metric.startswith("p_") and not metric.endswith("_score"))
        or metric.endswith(("_degree", "_risk"))
        or metric == "convergence"
    )


def is_share(metric: str) -> bool:
    """Says whether a metric is a share of years, of replicates or of fits."""
    return is_averaged(metric) and not metric.endswith("_degree")


def adds_over_stocks(metric: str) -> bool:
    name, _, span = metric.rpartition("_")
    return name in ("catch", "ssb", *MONEY) and span in (*TERMS, "discounted")


class Metrics(Section):
    """How procedures are judged."""

    term_years: Count = 5
    """The short term is this many first feedback years, and the long term this many last."""
    baseline: Name | None = None
    """The procedure that the others are compared with. By default, the first."""
    reference: Literal["spr", "msy"] = "spr"
    """The true reference points: a share of unfished spawners per recruit, or MSY."""
    spr_percent: Annotated[float, Field(gt=0, lt=100)] = 40
    """That share."""
    reference_points: Literal["mean", "deterministic"] = "mean"
    """Whether the true reference points are the long-run means of the noisy stock, or are worked
    out with mortality and survival as given, as most papers do."""
    unfished: Literal["mean", "dynamic"] = "mean"
    """The unfished SSB that limits are shares of: its long-run mean, or what each replicate would
    have had in that year with no fishing. The reference SSB then moves in proportion too."""
    climate: Literal["baseline", "current"] = "baseline"
    """Whether the true reference points, `spr` and `ssb_unfished` are those of the baseline
    climate, or in each year those that its climate would give if it lasted."""
    overfished_below: Positive = 0.5
    """A stock is overfished below this share of its reference biomass."""
    limit_share_of_unfished: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The limit for `p_below_limit`, as a share of unfished SSB."""
    rebuilt_share_of_unfished: Annotated[float, Field(gt=0, le=1)] | None = None
    """A stock is rebuilt at this share of unfished SSB. By default, at its reference biomass."""
    maximise: Name = "catch_long"
    """The metric that ranks the procedures that meet every objective, and that `tune` raises."""
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.05
    """A year's, for `profit_discounted` and `revenue_discounted`."""
    variation_years: Literal["managed", "all"] = "managed"
    """The years over which catch, SSB and F are said to vary."""
    summary: Literal["median-of-means", "median-of-medians", "overall-median"] = "median-of-means"
    """How values are summarised over years and replicates."""
    error_tolerance: Positive = 0.2
    """An estimate is at risk when its relative error is larger than this."""
    segments: dict[Name, list[Name]] = Field(default={})
    """Parts of the population, each a list of regions, for errors across a misplaced boundary.
    By default, the regions."""
    test_f: Positive | None = None
    """Also compare the estimated and true catch of the last year at this full F."""

    custom: dict[Name, CustomMetric] = Field(default={})
    """Metrics of your own, by name. One whose name starts with `p_` is a risk."""
    accept_unconverged_history: bool = False
    """Rank, recommend and tune even though the fit of a history did not converge."""

    @property
    def of_outcomes(self) -> tuple[str, ...]:
        return *OF_OUTCOMES, *self.custom

    @property
    def true_reference(self) -> Reference:
        return Reference(basis=self.reference, spr_percent=self.spr_percent, climate=self.climate)

    def baseline_among(self, procedures: list[str]) -> int:
        """The baseline's place among the procedures that were run. If it was left out, the first
        stands in."""
        return procedures.index(self.baseline) if self.baseline in procedures else 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.custom:
            if (
                name in METRICS
                or name.endswith(RESERVED_ENDINGS)
                or name.startswith(PARAMETER_BIAS)
            ):
                raise invalid(f"custom.{name}", "would pass for a built-in metric; rename it")
        check_names("maximise", [self.maximise], self.of_outcomes, "metric of outcomes")
        return self


class Objective(Section):
    """A floor, a ceiling or both, on one metric."""

    metric: Name
    """Any metric of metrics.csv."""
    stock: Name | None = None
    """The species. By default it must hold for each."""
    region: Name = ALL
    """The region. By default, the whole stock."""
    at_least: float | None = None
    """The floor."""
    at_most: float | None = None
    """The ceiling."""
    limit_t: Positive | None = None
    """For `p_below_limit` and its kin: a limit in tonnes, in place of a share of the unfished."""
    of: Literal["ssb", "exploitable_biomass", "biomass"] = "ssb"
    """What that limit is of. The last two are on 1 January."""

    @property
    def measured(self) -> str:
        """Return the name of the objective's metric in metrics.csv, with any limit in tonnes."""
        if self.limit_t is None:
            return self.metric
        return self.metric.replace(BELOW_LIMIT, f"p_{self.of}_below_{self.limit_t:.12g}_t")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.limit_t is not None and not self.metric.startswith(BELOW_LIMIT):
            raise invalid("limit_t", f"is for {BELOW_LIMIT} and its kin; use one, or remove it")
        if self.of != "ssb" and self.limit_t is None:
            raise invalid("limit_t", f"missing; a limit on {self.of} is given in tonnes")
        limits = {"at_least": self.at_least, "at_most": self.at_most}
        given = {key: limit for key, limit in limits.items() if limit is not None}
        if not given:
            raise invalid("at_most", "missing; give at_most or at_least")
        if len(given) == 2 and given["at_least"] > given["at_most"]:
            raise invalid("at_least", "is above at_most, so nothing could meet both; lower it")
        for key, limit in given.items():
            if is_share(self.metric) and not 0 <= limit <= 1:
                raise invalid(key, f"is {limit:g}, but this metric is a share; write 0.05 for 5%")
            if self.metric.startswith(("ssb_over_unfished", "spr")) and limit >= 5:
                raise invalid(key, f"is {limit:g}, but this metric is a share; write 0.4 for 40%")
        return self
