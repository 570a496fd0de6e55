"""The checks on limits and triggers, which several rules have."""

from collections.abc import Iterator

from spatialsim.contracts.plugins import Setup
from spatialsim.errors import InputError
from spatialsim.scenario.section import Section, invalid

WHEN_LOW = " (less when the stock is low)"


def check_trigger(rule: Section) -> None:
    """In a validator, checks that a trigger is above a limit that has the same unit."""
    for unit in ("t", "share_of_unfished"):
        limit, trigger = (getattr(rule, f"{key}_{unit}") for key in ("limit", "trigger"))
        if limit is not None and trigger is not None and trigger <= limit:
            raise invalid(f"trigger_{unit}", f"should be above limit_{unit}, {limit:g}")


def in_each_area(rule: Section, setup: Setup) -> Iterator[str]:
    """A warning for a level in tonnes that several separate fits would each take as their own."""
    for key in ("limit_t", "trigger_t"):
        if getattr(rule, key, None) and setup.fits > 1:
            yield f"{key}: applies in full to each of the {setup.fits} separate areas"


def require_projections(setup: Setup) -> None:
    assert setup.assessment
    if "projections" in setup.assessment.gives:
        return
    if setup.assessment.sees_truth:
        raise InputError(
            "method: needs projections, which perfect knowledge of your own operating model does "
            'not give; use "exploitation-rate", or an assessment'
        )
    raise InputError(
        "method: needs reference points or projections, which this assessment does not give; use "
        '"external", or "exploitation-rate" with limits in tonnes'
    )
