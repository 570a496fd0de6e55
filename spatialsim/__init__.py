"""Spatial management strategy evaluation for fisheries.

Names are imported when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatialsim.api.conditioning import condition
    from spatialsim.api.fitting import fit
    from spatialsim.api.meshing import mesh
    from spatialsim.api.returned import FitResult, Output, Results
    from spatialsim.api.running import open_results, run, start
    from spatialsim.api.scenarios import load
    from spatialsim.api.tuning import tune
    from spatialsim.contracts.advice import Advice, Situation
    from spatialsim.contracts.estimates import Estimate
    from spatialsim.contracts.models import Quotas
    from spatialsim.contracts.plugins import Setup, Traits
    from spatialsim.custom.year import SimulatedYear
    from spatialsim.data.fishery.records import FisheryData
    from spatialsim.errors import InputError
    from spatialsim.scenario.closures import Closure

    __version__: str

__all__ = [
    "Advice",
    "Closure",
    "Estimate",
    "FisheryData",
    "FitResult",
    "InputError",
    "Output",
    "Quotas",
    "Results",
    "Setup",
    "SimulatedYear",
    "Situation",
    "Traits",
    "__version__",
    "condition",
    "fit",
    "load",
    "mesh",
    "open_results",
    "run",
    "start",
    "tune",
]

_HOMES = {
    "api.conditioning": ("condition",),
    "api.fitting": ("fit",),
    "api.meshing": ("mesh",),
    "api.returned": ("FitResult", "Output", "Results"),
    "api.running": ("open_results", "run", "start"),
    "api.scenarios": ("load",),
    "api.tuning": ("tune",),
    "contracts.advice": ("Advice", "Situation"),
    "contracts.estimates": ("Estimate",),
    "contracts.models": ("Quotas",),
    "contracts.plugins": ("Setup", "Traits"),
    "custom.year": ("SimulatedYear",),
    "data.fishery": ("FisheryData",),
    "errors": ("InputError",),
    "scenario.closures": ("Closure",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
