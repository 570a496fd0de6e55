"""Spatial management strategy evaluation for fisheries.

Names are imported when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatialsim.api.fitting import fit
    from spatialsim.api.running import load, open_results, run, start
    from spatialsim.api.tuning import tune
    from spatialsim.contracts import Advice, Estimate, Quotas, Situation
    from spatialsim.data.fishery.records import FisheryData
    from spatialsim.errors import InputError
    from spatialsim.scenario.closures import Closure

__all__ = [
    "Advice",
    "Closure",
    "Estimate",
    "FisheryData",
    "InputError",
    "Quotas",
    "Situation",
    "fit",
    "load",
    "open_results",
    "run",
    "start",
    "tune",
]

_HOMES = {
    "api.fitting": ("fit",),
    "api.running": ("load", "open_results", "run", "start"),
    "api.tuning": ("tune",),
    "contracts": ("Advice", "Estimate", "Quotas", "Situation"),
    "data.fishery": ("FisheryData",),
    "errors": ("InputError",),
    "scenario.closures": ("Closure",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
