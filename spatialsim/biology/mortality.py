"""Natural mortality that rises with density."""

from spatialsim.arrays import AnyArray


def crowding_mortality(
    density: AnyArray, added: AnyArray, at: AnyArray, power: AnyArray
) -> AnyArray:
    """m (d / d₁)^p per year, on top of the usual M. Densities are numbers per m²."""
    return added * (density / at) ** power
