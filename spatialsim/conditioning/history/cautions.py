"""Where a fitted history and what it was told disagree, in words, each with what to try."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from spatialsim.conditioning.history.skill import RIVALS
from spatialsim.conditioning.history.soundness import survey_in_words
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.prior import Key
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.scenario.section import ALL

# What is worth a warning. Most are factors.
SHORTFALL = 0.05
YIELD_OVER_PRODUCTION = 1.5
MORTALITY = 1.25
GROWTH = 1.12
SLIGHT_HARVEST_RATE = 0.05
RECENT_INDEX = 1.25
RECENT_SURVEYS = 3
INDEX_ERRORS = 2.0
RHO = 0.2
PRIOR_CHANGE = 0.1
UNFISHED_OVER_HIGHEST = 2.5
BEYOND_THE_PAST = 1.15
UNBOUNDED = 3.0  # the upper end of a 90% interval over the lower


def in_order(
    fitted: FittedStock,
    tables: Mapping[str, pd.DataFrame],
    *,
    faults: list[str],
    yields: Mapping[str, float],
    rho: Mapping[str, float],
) -> list[str]:
    """The weightiest first: what spoils the fit, then the reference points, then the stock that
    management starts from, and then the rest."""
    return [
        *of_convergence(faults),
        *of_landings(fitted),
        *of_the_size(fitted, tables["productivity"]),
        *of_the_yield(yields),
        *of_the_future(tables["history"], tables["productivity"], tables["future"]),
        *of_the_surveys(fitted, tables["index"]),
        *of_the_past(rho),
        *of_the_forecasts(tables["skill"]),
        *of_levels(fitted),
        *of_the_indices(tables["other_indices"]),
        *of_the_field(fitted, tables["priors"]),
    ]


def _is_beyond(factor: float, limit: float) -> bool:
    return max(factor, 1 / factor) > limit


def of_convergence(faults: list[str]) -> Iterator[str]:
    if faults:
        yield (
            f"The fit did NOT converge: {'; '.join(faults)}. Check the growth, the gear and the "
            "survey's efficiency against the figures. Then try fewer --knots, or leave out the "
            "--years that disagree."
        )


def of_landings(fitted: FittedStock) -> Iterator[str]:
    history = fitted.model.history
    areas = history.ground.regions if len(history.landings_kg) > 1 else (ALL,)
    for area, shortfall, overruled in zip(
        areas, fitted.shortfall, fitted.layout.overruled, strict=True
    ):
        if (is_short := shortfall > SHORTFALL).any():
            yield (
                f'"{area}" could not yield its landings in '
                f"{', '.join(map(str, history.years[is_short]))}. Check the survey's efficiency, "
                "and that the landings and the weights are in the same units."
            )
        if overruled.any():
            yield (
                f'"{area}" was closed, but had landings, which were taken from all of it, in '
                f"{', '.join(map(str, history.years[overruled]))}."
            )


def of_the_size(fitted: FittedStock, productivity: pd.DataFrame) -> Iterator[str]:
    unfished = productivity.set_index("quantity").loc["ssb_unfished_t"]
    if not fitted.model.surveys and unfished["upper"] > UNBOUNDED * unfished["lower"]:
        yield (
            "The data hardly tell the size of the stock: the unfished SSB may be from "
            f"{unfished['lower']:,.0f} to {unfished['upper']:,.0f} t, and only the prior keeps it "
            "from being more. Do not lean on the tonnes, or add a series of known scale."
        )


def of_the_yield(yields: Mapping[str, float]) -> Iterator[str]:
    long_term = yields["long_term_yield_t"]
    production = yields["surplus_production_t"]
    if long_term > YIELD_OVER_PRODUCTION * production:
        yield (
            f"The long-term yield, {long_term:,.0f} t a year, is over {YIELD_OVER_PRODUCTION} "
            f"times the history's mean surplus production, {production:,.0f} t; no year landed "
            f"over {yields['highest_landings_t']:,.0f} t. Unless the stock was fished far too hard "
            "or too lightly, the future may rest on a few large year classes; see "
            "fitted.recruitment_years."
        )


def _is_clearly_beyond(level: Mapping[str, float], limit: float) -> bool:
    return _is_beyond(level["value"], limit) and not level["lower"] < 1 < level["upper"]


def of_levels(fitted: FittedStock) -> Iterator[str]:
    levels = fitted.levels()
    if _is_clearly_beyond(levels["mortality"], MORTALITY):
        factor = levels["mortality"]["value"]
        stock = fitted.draws.stock
        harvest_rate = stock.landed[..., -1].mean() / stock.exploitable[..., -1].mean()
        remedy = "check it against what else is known of the species"
        if factor > 1 and 0 < harvest_rate < SLIGHT_HARVEST_RATE:
            remedy = (
                f"since the landings take only {harvest_rate:.1%} of the exploitable stock, check "
                "that they and the weights are in the same units"
            )
        yield (
            f"Natural mortality is estimated at {factor:.2g} times the scenario's, and later years "
            f"keep that; {remedy}."
        )
    if _is_clearly_beyond(levels["growth"], GROWTH):
        yield (
            f"The rate of growth is estimated at {levels['growth']['value']:.2g} times the "
            f"scenario's, towards {levels['asymptotic length']['value']:.2f} times its L∞, and "
            "later years keep that; check linf_mm, k_per_year and the recruits' size."
        )


def of_the_surveys(fitted: FittedStock, index: pd.DataFrame) -> Iterator[str]:
    for number, survey in enumerate(fitted.model.history.surveys):
        recent = index[index["survey"] == survey.name].tail(RECENT_SURVEYS)
        if factor := _departure(recent, fitted.year_log_sd(number)):
            yield (
                f"In its last {len(recent)} years, {survey_in_words(fitted, number)} caught "
                f"{factor:.2g} times what the fit expects, so the stock that management starts "
                "from is in doubt; check for changes in its gear, month or coverage."
            )


def _departure(index: pd.DataFrame, year_log_sd: float) -> float | None:
    """The observed over the fitted, if that is beyond chance and matters."""
    factor = max(index["observed_t_km2"].mean() / index["fitted_t_km2"].mean(), 1e-9)
    error = np.hypot(index["observed_cv"].mean(), year_log_sd) / np.sqrt(len(index))
    return factor if _is_beyond(factor, max(RECENT_INDEX, np.exp(2 * error))) else None


def of_the_indices(indices: pd.DataFrame) -> Iterator[str]:
    for name, table in indices.groupby("index", sort=False) if len(indices) else ():
        scores = np.log(table["observed"] / table["fitted"]) / log_sd_from_cv(table["cv"])
        if (typical := np.sqrt((scores**2).mean())) > INDEX_ERRORS:
            yield (
                f'The index "{name}" departs from the fit by {typical:.2g} times its stated error; '
                "it and the other data disagree, so give it extra_variance, or leave it out."
            )


def of_the_forecasts(skill: pd.DataFrame) -> Iterator[str]:
    for _, row in skill.drop_duplicates("series").iterrows() if len(skill) else ():
        if any(row[f"mase_{rival}_lower"] > 1 for rival in RIVALS):
            yield (
                f'The blind forecasts of "{row["series"]}" were worse than those with no model; do '
                "not lean on the fit's short-term results."
            )


def of_the_past(rho: Mapping[str, float]) -> Iterator[str]:
    if abs(rho.get(ALL, 0)) > RHO:
        yield (
            f"Mohn's rho is {rho[ALL]:+.2f}: later data have tended to revise the last year's "
            f"biomass {'down' if rho[ALL] > 0 else 'up'}, and may do so again."
        )


def of_the_future(
    history: pd.DataFrame, productivity: pd.DataFrame, future: pd.DataFrame
) -> Iterator[str]:
    past = history[history["region"] == ALL]
    unfished = productivity.set_index("quantity")["value"]["ssb_unfished_t"]
    if (factor := unfished / past["ssb_t"].max()) > UNFISHED_OVER_HIGHEST:
        yield (
            f"The unfished SSB, {unfished:,.0f} t, is {factor:.2g} times the history's highest. "
            "That is right only if the stock was fished hard throughout; check natural mortality "
            "and the steepness."
        )
    elif BEYOND_THE_PAST * unfished < past["ssb_t"].mean():
        yield (
            f"The unfished SSB, {unfished:,.0f} t, is below the history's mean SSB, so the "
            "reference points are too low; check natural mortality."
        )
    later = future["biomass_t"].tail(len(future) // 2).mean()
    catch = future["catch_t"].mean()
    least = past["biomass_t"].min()
    most = past["biomass_t"].max()
    if not least / BEYOND_THE_PAST <= later <= most * BEYOND_THE_PAST:
        yield (
            f"Under the history's mean landings, {catch:,.0f} t a year, the biomass goes to "
            f"{later:,.0f} t, outside the history's range of {least:,.0f} to {most:,.0f} t. Unless "
            "the history was heading there too, its productivity is in doubt."
        )


def of_the_field(fitted: FittedStock, priors: pd.DataFrame) -> Iterator[str]:
    key: Key = "mortality", "log_sd"
    most = fitted.most(key)
    largest = priors[["ssb_unfished_change", "catch_reference_change"]].abs().max(axis=None)
    if largest > PRIOR_CHANGE:
        yield (
            f"The reference points change by up to {largest:.0%} if the prior on the mortality "
            "field's log_sd is halved or doubled; make fitted.mortality_field_log_sd a factor."
        )
    elif fitted.fit.hyper.values[key] >= most - 0.1:  # within a tenth of it
        yield (
            f"The mortality field's sd is at the end of its prior, {np.exp(most):.2g}. It may "
            "stand in for something else, such as growth that differs by place, or closures that "
            "the scenario lacks."
        )
