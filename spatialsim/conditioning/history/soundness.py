"""Whether a fit's own draws fit its data. If they do not, it has not converged, however still its
rounds were."""

from collections.abc import Iterator

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.sources.stations import YEAR_ERRORS
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.fitting import SETTLED_ERRORS
from spatialsim.conditioning.spacetime.state import SpacetimeFit

MISSED_ERRORS = 2.5  # a draw's gap from a survey in a typical year, in its standard errors
MOST_MISSING = 0.1  # the share of the draws that may miss by that much
MOST_SHORTFALL = 0.1  # of any year's landings
FEWEST_YEARS_FOR_A_TREND = 5
TREND_FACTOR = 2.0  # from a survey's first year to its last
TREND_ERRORS = 3.0


def survey_in_words(fitted: FittedStock, number: int) -> str:
    surveys = fitted.model.history.surveys
    return f'the survey "{surveys[number].name}"' if len(surveys) > 1 else "the survey"


def unsettled(fit: SpacetimeFit) -> str:
    """Why its rounds did not settle."""
    if fit.failure:
        return f"a step failed ({fit.failure})"
    if fit.hyper.unsettled >= SETTLED_ERRORS:
        return f"after {fit.rounds} rounds, the fields' ranges and variances were still moving"
    return (
        f"after {fit.rounds} rounds, the last still changed the stock by {fit.unsettled.stock:.0%}"
    )


def _gaps(fitted: FittedStock, number: int) -> tuple[Array, Array]:
    """The gaps ln(a survey's total / each draw's) [draw, surveyed year], and its sampling
    variance."""
    survey = fitted.model.surveys[number]
    totals = slice(len(survey.years))
    drawn = fitted.draws.sums[:, fitted.model.rows[survey]][:, totals]
    gaps = np.log(survey.sums.given[totals] / (drawn + 1e-300))
    return gaps, survey.sums.covariance.diagonal()[totals]


def _misses(fitted: FittedStock, number: int) -> Iterator[str]:
    gaps, variance = _gaps(fitted, number)
    scores = np.abs(gaps) / np.sqrt(variance + np.exp(2 * YEAR_ERRORS.most))
    is_missed = ~(np.median(scores, axis=1) <= MISSED_ERRORS)
    if is_missed.mean() > MOST_MISSING:
        factor = np.exp(np.median(np.abs(gaps[is_missed])))
        yield (
            f"{is_missed.mean():.0%} of its draws miss {survey_in_words(fitted, number)}, "
            f"typically by a factor of {factor:.2g}"
        )


def _trend(fitted: FittedStock, number: int) -> Iterator[str]:
    years = fitted.model.surveys[number].years
    if len(years) < FEWEST_YEARS_FOR_A_TREND:
        return
    gaps, variance = _gaps(fitted, number)
    gap = gaps.mean(axis=0)
    time = (years - years.mean()) / np.ptp(years)
    change = time @ gap / (time @ time)
    scatter = np.var(gap - change * time, ddof=2)
    error = np.sqrt(max(scatter, variance.mean()) / (time @ time))
    if abs(change) > max(np.log(TREND_FACTOR), TREND_ERRORS * error):
        first, last = np.exp(gap.mean() + change * time[[0, -1]])
        yield (
            f"the yearly errors of {survey_in_words(fitted, number)} form a trend, from "
            f"{first:.2g} times what the fit expects to {last:.2g} times"
        )


def _index_misses(fitted: FittedStock) -> Iterator[str]:
    """Where there are no stations, the indices are all that holds the draws to the stock."""
    for source in fitted.model.indices:
        index = source.index
        at = (source.area, source.sums.year)
        stock = fitted.draws.sums[:, fitted.model.rows[source]]
        logs = source.powers(fitted.values) * np.log(stock + 1e-300)
        gaps = np.log(index.value[at]) - logs - source.log_scales(stock, fitted.values)[:, at[0]]
        scores = np.abs(gaps) / np.hypot(index.log_sd[at], fitted.extra_log_sd(source))
        is_missed = ~(np.median(scores, axis=1) <= MISSED_ERRORS)
        if is_missed.mean() > MOST_MISSING:
            yield f'{is_missed.mean():.0%} of its draws miss the index "{index.name}"'


def _shortfall(fitted: FittedStock) -> Iterator[str]:
    given = fitted.layout.landings.totals.sum(axis=0)
    is_short = ~(fitted.maps.landed.sum(axis=0) >= (1 - MOST_SHORTFALL) * given)
    if is_short.any():
        years = ", ".join(map(str, fitted.model.history.years[is_short]))
        yield f"its draws cannot yield the landings of {years}"


def faults(fitted: FittedStock) -> list[str]:
    """Each reason why it has not converged, as a clause."""
    found = [] if fitted.fit.converged else [unsettled(fitted.fit)]
    found += _shortfall(fitted)
    if not fitted.model.surveys:
        found += _index_misses(fitted)
    for number in range(len(fitted.model.surveys)):
        found += [*_misses(fitted, number), *_trend(fitted, number)]
    return found
