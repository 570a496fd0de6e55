"""The fate of tagged fish, for the operating model and the assessment alike."""

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.biology.seasons import Fates, Geography, product


def recovery_probabilities(
    geography: Geography, fate: Fates, years_followed: int, reporting: AnyArray, loss: AnyArray
) -> AnyArray:
    """The chance that a tag is reported: [release year, r, a, years at liberty, f].

    `fate` has a year axis. Tags go out on 1 January and then move and die like other fish; under
    natal homing they go on the stock that spawns where they are released. Tags are shed at the
    rate `loss`, which is taken to act for half of the year of recovery. Entries for years after
    the last have no meaning.
    """
    xp, (years, _, regions, _, ages) = namespace(fate.survival), fate.survival.shape

    def later(values: AnyArray) -> AnyArray:
        """Each cohort's rates a year on."""
        values = xp.concatenate([values[1:], values[-1:]], axis=0)
        return xp.concatenate([values[..., 1:], values[..., -1:]], axis=-1)

    released = np.eye(geography.groups)[geography.home_groups].T[..., None] * np.eye(regions)
    alive = np.broadcast_to(released[..., None], (years, *released.shape, ages))
    survival, caught, seen = fate.survival, fate.caught, []
    for liberty in range(years_followed):
        seen.append(product(alive, caught).sum(axis=1) * xp.exp(-loss * (liberty + 0.5)))
        alive, survival, caught = product(alive, survival), later(survival), later(caught)
    return xp.moveaxis(xp.stack(seen, axis=2), -1, 2) * reporting
