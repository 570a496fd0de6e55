"""Whether a species has enough sizes for its reference catch to be right."""

import math
from collections.abc import Iterator

from spatialsim.arrays import ratio
from spatialsim.errors import InputError
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.section import ALL
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.reference_points import SeabedReferencePoints
from spatialsim.seabed.setting import SeabedSetting
from spatialsim.seabed.stock.species import SeabedSpecies

MANY_SIZES = 100
TOLERANCE = 0.05


def _reference_catch(setting: SeabedSetting, name: str, sizes: int, reference: Reference) -> float:
    """The reference catch, without noise, and before any fit, so that it is quick."""
    given = setting.keys.species[name].model_copy(update={"sizes": sizes, "start": None})
    keys = setting.keys.model_copy(update={"species": setting.keys.species | {name: given}})
    keys = keys.model_copy(update={"mortality_field": None, "mortality_series": None})
    basemap = setting.basemap
    ground = setting.ground
    years = setting.years
    species = [SeabedSpecies(each, keys, basemap, ground) for each in keys.species]
    fleets = [
        SeabedFleet(each, keys, basemap, ground, species, years.first) for each in keys.fleets
    ]
    points = SeabedReferencePoints(
        setting.stocks.index(name),
        species,
        ground,
        fleets,
        setting.closures,
        history_years=years.history,
        first_managed_year=years.first_feedback,
        is_deterministic=True,
    )
    return points.levels(reference)[ALL].catch


def coarse_sizes(setting: SeabedSetting, reference: Reference) -> Iterator[str]:
    """A warning for each species whose reference catch is far from that with many sizes."""
    for name, keys in setting.keys.species.items():
        if keys.sizes >= MANY_SIZES:
            continue
        try:
            fine = _reference_catch(setting, name, MANY_SIZES, reference)
        except InputError:  # some of its rates are given size by size, and so have no finer form
            continue
        error = float(ratio(_reference_catch(setting, name, keys.sizes, reference), fine, 1)) - 1
        if abs(error) > TOLERANCE:
            enough = min(math.ceil(1.5 * keys.sizes * abs(error) / TOLERANCE), MANY_SIZES)
            yield (
                f"seabed.species.{name}.sizes: with {keys.sizes}, the reference catch is "
                f"{abs(error):.0%} {'higher' if error > 0 else 'lower'} than with {MANY_SIZES}; "
                f"try {enough}"
            )
