"""The options that every fitted model has."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from spatialsim.contracts.plugins import Setup
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.section import Section

STRUCTURES = {
    "pooled": "to the pooled data",
    "fleets-as-areas": "with each region's fleets kept apart",
    "separate": "to each region alone",
    "spatial": "that sees the regions",
}


def fitted_to(setup: Setup) -> str:
    """The words that follow a model's name in its description, if there are several regions."""
    has_regions = len(setup.regional_data.regions) > 1
    return f" {STRUCTURES[setup.procedure.structure]}" if has_regions else ""


def _flattened(table: Any) -> Any:
    """Parameters' names hold dots, which TOML reads as tables unless they are quoted."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _flattened(value) if isinstance(value, Mapping) else {"": value}
        flat |= {f"{key}.{rest}" if rest else key: leaf for rest, leaf in inner.items()}
    return flat


Values = Annotated[dict[str, float], BeforeValidator(_flattened)]


class Controlled(Section):
    """The options that every fitted model has."""

    fixed: Values = Field(default={})
    """Parameters to hold, by name (with * for any text), on their natural scale."""
    start: Values = Field(default={})
    """Starting values, in the same form."""
    prior_sd: Values = Field(default={})
    """Normal priors about the starting values, by their standard deviations on the scale of
    estimation. Their constants are left out of the nll."""
    shared: list[list[str]] = Field(default=[])
    """Groups of parameters that take one value."""
    f_without_catch: Literal["last-known", "estimated"] = "last-known"
    """A fleet's F in any last years whose catch is not known. Only the other data could estimate
    it, and they seldom do."""
    convergence: Literal["gradient", "strict"] = "gradient"
    """The largest gradient must be under 0.001. If strict, the Hessian must be positive definite
    too."""


class PaddedPlugin(Controlled):
    """A plug-in that pads its data to the longest series, so that one compilation serves a loop."""

    _years: int = PrivateAttr(0)

    def reserve_years(self, count: int) -> None:
        self._years = count

    def compile_for(self, data: FisheryData) -> None:
        """Compile what a fit to data of this shape needs."""
        raise NotImplementedError
