"""What a user's operating model says of one year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError


@dataclass(frozen=True)
class SimulatedYear:
    """One year of your own operating model: what happened, and what was observed.

    Each amount is a number, or one for each of the model's ``regions``. Ages have a further last
    axis. An observation that was not made is NaN, or is left out.

    Attributes:
        ssb: The true spawning biomass, in tonnes.
        catch: The true landings, in tonnes.
        f: The true fishing mortality, per year.
        recruitment: The true recruits, in thousands.
        reported_catch: The landings that an assessment is told. By default, the true ones.
        indices: Each survey's index of biomass, by the survey's name.
        catch_ages: The numbers of each age in a sample of the catch.
        index_ages: The same for each survey, by its name.

    Example:
        >>> year = spatialsim.SimulatedYear(ssb=900, catch=120, f=0.14, indices={"spring": 205})
        >>> year.indices["spring"]
        205
    """

    ssb: Any
    catch: Any
    f: Any
    recruitment: Any = np.nan
    reported_catch: Any = None
    indices: Mapping[str, Any] = field(default_factory=dict)
    catch_ages: Any = None
    index_ages: Mapping[str, Any] = field(default_factory=dict)


def amounts(name: str, given: Any, shape: tuple[int, ...], may_be_missing: bool = True) -> Array:
    """A copy, as floats of this shape. A model of one region may leave out that axis."""
    values = np.array(np.nan if given is None else given, float)
    if np.isnan(values).all() and may_be_missing:
        return np.full(shape, np.nan)
    if values.shape != shape and not (shape[0] == 1 and values.shape == shape[1:]):
        axes = "regions" + (" by ages" if len(shape) > 1 else "")
        raise InputError(f"its {name} has the shape {values.shape}; give {shape}, for its {axes}")
    is_allowed = (np.isfinite(values) & (values >= 0)) | (np.isnan(values) & may_be_missing)
    if not is_allowed.all():
        raise InputError(f"its {name} is {values[~is_allowed].flat[0]:g}; give 0 or more")
    return values.reshape(shape)


def checked(year: Any, regions: int, ages: int, surveys: Mapping[str, Any]) -> SimulatedYear:
    """The year, checked, and with arrays [region] or [region, age] throughout, and an entry for
    every survey."""
    if not isinstance(year, SimulatedYear):
        raise InputError(f"its advance gave {type(year).__name__}; return a SimulatedYear")
    for name in sorted({*year.indices, *year.index_ages}):
        if name not in surveys:
            raise InputError(f'it has no survey "{name}"; add that to its `surveys`')
    by_region = (regions,)
    by_age = (regions, ages)
    true = {
        name: amounts(name, getattr(year, name), by_region, may_be_missing=name == "recruitment")
        for name in ("ssb", "catch", "f", "recruitment")
    }
    reported = year.catch if year.reported_catch is None else year.reported_catch
    return replace(
        year,
        **true,
        reported_catch=amounts("reported_catch", reported, by_region),
        indices={name: amounts("index", year.indices.get(name), by_region) for name in surveys},
        catch_ages=amounts("catch_ages", year.catch_ages, by_age),
        index_ages={
            name: amounts("index_ages", year.index_ages.get(name), by_age) for name in surveys
        },
    )
