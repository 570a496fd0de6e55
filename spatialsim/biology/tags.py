"""The fate of tagged fish, for the operating model and the assessment alike."""

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.biology.seasons import Fates, Geography, product


def recovery_probabilities(
    geography: Geography, fate: Fates, years_followed: int, reporting: AnyArray, loss: AnyArray
) -> list[AnyArray]:
    """The chance that a tag is reported: for each year at liberty, [release year, r, f, a].

    `fate` has a year axis. Tags go out on 1 January and then move and die like other fish; under
    natal homing they go on the stock that spawns where they are released. Tags are shed at the
    rate `loss`, which is taken to act for half of the year of recovery. Entries for years after
    the last have no meaning.
    """
    xp = namespace(fate.survival)
    kept = xp.exp(-loss) * fate.survival
    seen = [fate.caught * (reporting * xp.exp(-loss / 2))[:, None]]
    while len(seen) < years_followed:  # survive this year, and then fare as next year's tags do
        later = xp.concatenate([seen[-1][1:], seen[-1][-1:]], axis=0)
        seen.append(product(kept, xp.concatenate([later[..., 1:], later[..., -1:]], axis=-1)))
    tagged = np.eye(geography.groups)[geography.home_groups].T[..., None, None]
    return [(each * tagged).sum(axis=1) for each in seen]
