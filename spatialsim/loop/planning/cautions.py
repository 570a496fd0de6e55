"""Settings that are allowed, but may well not mean what their author thinks."""

from collections.abc import Iterator, Sequence

from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.judging import BETTER, Metrics, is_averaged
from spatialsim.scenario.management.procedure import Procedure
from spatialsim.scenario.management.slips import AS_A_MULTIPLIER, too_large, too_small_a_percent


def of_metrics(keys: Metrics) -> Iterator[str]:
    shares = {
        "metrics.overfished_below": keys.overfished_below,
        "metrics.error_tolerance": keys.error_tolerance,
    }
    yield from too_large(shares, "a share, not as tonnes or per cent")
    yield from too_small_a_percent("metrics.spr_percent", keys.spr_percent)
    metric = keys.maximise
    is_a_risk = is_averaged(metric) and metric != "p_rebuilt"
    if is_a_risk or BETTER.get(metric) is False or metric == "years_to_rebuild":
        yield f"metrics.maximise: less {metric} is usually better, and this seeks more"


def of_closures(key: str, closures: Sequence[Closure]) -> Iterator[str]:
    for number, closure in enumerate(closures, start=1):
        if closure.closed_years > 1 and not closure.open_years:
            yield (
                f"{key}[{number}].closed_years: changes nothing without open_years; for a closure "
                "that ends, give last_year"
            )


def of_procedure(keys: Procedure) -> Iterator[str]:
    multipliers = {
        "max_increase": keys.max_increase,
        "implementation.factor": keys.implementation.factor,
    }
    yield from too_large(multipliers, AS_A_MULTIPLIER)
    yield from of_closures("closures", keys.closures)
