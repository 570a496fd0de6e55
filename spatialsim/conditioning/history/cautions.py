"""Where a fitted history and what it was told disagree, in words, each with what to try."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.conditioning.history.refits import forecast_errors
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.fitting import SETTLED_ERRORS
from spatialsim.conditioning.spacetime.prior import Key
from spatialsim.conditioning.spacetime.state import Fit
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.scenario.section import ALL

# What is worth a warning. Most are factors.
SHORTFALL, SIZE_ERROR, MORTALITY, GROWTH = 0.05, 1.5, 1.25, 1.12
REMOVALS, OTHER_UNITS = 1.25, 3.0
YEAR_LOG_SD, RECENT_INDEX, RECENT_SURVEYS = 0.3, 1.25, 3
INDEX_ERRORS = 2.0
RHO, UNSETTLED_ERRORS, PRIOR_CHANGE = 0.2, 2.0, 0.1
UNFISHED_OVER_HIGHEST, BEYOND_THE_PAST = 2.5, 1.15


def _is_beyond(factor: float, limit: float) -> bool:
    return max(factor, 1 / factor) > limit


def _survey(fitted: FittedStock, n: int) -> str:
    surveys = fitted.model.history.surveys
    return f'The survey "{surveys[n].name}"' if len(surveys) > 1 else "The survey"


def of_convergence(fit: Fit) -> Iterator[str]:
    if fit.converged:
        if fit.hyper.unsettled > UNSETTLED_ERRORS:
            yield (
                "The fields' ranges and standard deviations were still moving, and were held where "
                "they were. Their intervals are too narrow, and another processor may hold them "
                "elsewhere; see whether other --knots give the same stock."
            )
        return
    why = f"its last round still changed the stock by {fit.unsettled.stock:.0%}"
    remedy = "Try fewer --knots, or fewer --years if the early tows are sparse"
    if fit.failure:
        why = f"a step failed ({fit.failure})"
    elif fit.unsettled.levels >= SETTLED_ERRORS:
        why = "the levels of mortality, growth or efficiency were still moving"
        remedy = (
            "Narrow their priors (fitted.mortality_log_sd, growth_log_sd and efficiency_log_sd), "
            "or try fewer --knots"
        )
    yield (
        f"The fit did NOT converge: after {fit.rounds} rounds, {why}. {remedy}. Check too that the "
        "landings and the weights are in the same units."
    )


def suspects_removals(fitted: FittedStock) -> bool:
    """Whether the landings may be out of scale with the survey."""
    mortality = fitted.levels()["mortality"]["value"]
    falls_short = (fitted.model.shortfall(fitted.outcome.landed) > SHORTFALL).any()
    is_fished = fitted.model.landings.totals.any()
    return bool(is_fished and (_is_beyond(mortality, MORTALITY**0.5) or falls_short))


def of_landings(fitted: FittedStock, removals: Array | None) -> Iterator[str]:
    """removals: as from `Refits.removals_factor`."""
    model, history = fitted.model, fitted.model.history
    areas = history.ground.regions if len(history.landings_kg) > 1 else (ALL,)
    troubles = {
        "was closed, but had landings, which were taken from all of it": model.overruled,
        "could not yield its landings": model.shortfall(fitted.outcome.landed) > SHORTFALL,
    }
    for trouble, is_troubled in troubles.items():
        for area, years in zip(areas, is_troubled, strict=True):
            if years.any():
                yield f'"{area}" {trouble}, in {", ".join(map(str, history.years[years]))}.'
    if removals is None:
        return
    lower, factor, upper = removals
    if _is_beyond(factor, REMOVALS) and not lower < 1 < upper:
        causes = "the survey's efficiency, and for landings that are missing"
        if _is_beyond(factor, OTHER_UNITS):
            causes = (
                "that the landings and the weights are in the same units (meat or whole animals; "
                "tonnes, kg or lb), and then the survey's efficiency"
            )
        yield (
            f"The tows fit best if the landings were {factor:.2g} times as large ({lower:.2g} to "
            f"{upper:.2g}), or if the survey were that many times as efficient. Check {causes}."
        )


def of_levels(fitted: FittedStock) -> Iterator[str]:
    levels, model = fitted.levels(), fitted.model
    if _is_beyond(factor := levels["mortality"]["value"], MORTALITY):
        yield (
            f"Natural mortality is estimated at {factor:.2g} times the scenario's, and later years "
            "keep that. It also stands for any deaths that the landings lack, so check their units "
            "and the survey's efficiency as well."
        )
    if _is_beyond(factor := levels["growth"]["value"], GROWTH):
        yield (
            f"The rate of growth is estimated at {factor:.2g} times the scenario's, and later "
            "years keep that; check linf_mm, k_per_year and the recruits' size."
        )
    lengths = model.history.biology.lengths_mm
    for n, groups in enumerate(model.surveys.groups):
        for members, error in zip(groups.members, fitted.size_errors(n), strict=True):
            if _is_beyond(error, SIZE_ERROR):
                first, last = lengths[members > 0][[0, -1]]
                yield (
                    f"{_survey(fitted, n)} caught {error:.2g} times the expected of {first:.0f} to "
                    f"{last:.0f} mm; check growth, the recruits' size and its selectivity."
                )
    key: Key = "mortality", "log_sd"
    if fitted.fit.hyper.values[key] >= (most := fitted.most(key)) - 0.1:  # within a tenth of it
        yield (
            f"The mortality field's log_sd is at the end of its prior, {np.exp(most):.2g}. It is "
            "probably standing in for something else, such as growth that differs by place, or "
            "closures that the scenario lacks; see how the results depend on that prior."
        )


def of_the_surveys(fitted: FittedStock, index: pd.DataFrame) -> Iterator[str]:
    for n, survey in enumerate(fitted.model.history.surveys):
        name, year_log_sd = _survey(fitted, n), fitted.year_log_sd(n)
        if year_log_sd > YEAR_LOG_SD:
            yield (
                f"{name} departs from the fit by {year_log_sd:.0%} in a typical year, beyond its "
                "sampling error; check for changes in its gear, month or coverage."
            )
        its_years = index[index["survey"] == survey.name]
        if len(index) > len(its_years) and (factor := _departure(its_years, year_log_sd)):
            yield (
                f"{name} caught {factor:.2g} times what the fit expects, so the surveys disagree; "
                "see in which years, and check its efficiency and the area that it swept."
            )
        elif factor := _departure(recent := its_years.tail(RECENT_SURVEYS), year_log_sd):
            yield (
                f"{name} caught {factor:.2g} times what the fit expects in its last {len(recent)} "
                "years, so the stock that management starts from is in doubt."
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
                "it and the tows disagree, so raise its CVs or leave it out."
            )


def of_the_forecast(forecast: pd.DataFrame) -> Iterator[str]:
    if not (errors := forecast_errors(forecast)):
        return
    ends = forecast["forecast_lower_t_km2"], forecast["forecast_upper_t_km2"]
    missed = int((~forecast["observed_t_km2"].between(*ends)).sum())
    if missed >= 2 or (missed and errors["fit"] > errors["last_survey"]):
        yield (
            f"Without the last {len(forecast)} surveys, the fit missed {missed} of them. Its "
            f"forecasts erred by {errors['fit']:.0%}, and letting the last survey stand erred by "
            f"{errors['last_survey']:.0%}; do not lean on its short-term results."
        )


def of_the_past(rho: dict[str, float]) -> Iterator[str]:
    if abs(rho.get(ALL, 0)) > RHO:
        yield (
            f"Mohn's rho is {rho[ALL]:+.2f}: later tows have tended to revise the last year's "
            f"biomass {'down' if rho[ALL] > 0 else 'up'}, and may do so again."
        )


def of_the_future(
    history: pd.DataFrame, productivity: pd.DataFrame, future: pd.DataFrame, priors: pd.DataFrame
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
    later, catch = future["biomass_t"].tail(len(future) // 2).mean(), future["catch_t"].mean()
    least, most = past["biomass_t"].min(), past["biomass_t"].max()
    if not least / BEYOND_THE_PAST <= later <= most * BEYOND_THE_PAST:
        yield (
            f"Under the history's mean landings, {catch:,.0f} t a year, the biomass goes to "
            f"{later:,.0f} t, outside the history's range of {least:,.0f} to {most:,.0f} t. Unless "
            "the history was heading there too, its productivity is in doubt."
        )
    changes = priors[["ssb_unfished_change", "catch_reference_change"]].abs()
    if (largest := changes.max(axis=None)) > PRIOR_CHANGE:
        yield (
            f"The reference points change by up to {largest:.0%} if the prior on the mortality "
            "field's log_sd is halved or doubled; make fitted.mortality_field_sd a factor."
        )
