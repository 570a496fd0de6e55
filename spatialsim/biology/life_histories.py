"""Three generic life histories.

Growth and maturity are those of the SPASAM-MSE (whamMSE) package, which credits Wiedenmann et al.
(2017). So is the medium natural mortality; the other two are ours, scaled with the growth rate.
"""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.at_length import weight_at_length
from spatialsim.biology.curves import logistic
from spatialsim.biology.growth import length_at_age

LINF_CM = 90.0
WEIGHT_KG_PER_CM3 = 3e-6


class LifeHistory(NamedTuple):
    k_per_year: float
    maturity_a50: float
    natural_mortality: float

    def at_ages(self, ages: int) -> dict[str, Array]:
        """Weight, maturity and mortality at age, by the keys of a scenario's biology."""
        age = np.arange(1.0, ages + 1)
        return {
            "weight_kg": weight_at_length(
                length_at_age(age, LINF_CM, self.k_per_year), WEIGHT_KG_PER_CM3, 3
            ),
            "maturity": logistic(age, self.maturity_a50),
            "natural_mortality_per_year": np.full(ages, self.natural_mortality),
        }


LIFE_HISTORIES = {
    "short": LifeHistory(0.27, 1.75, 0.4),
    "medium": LifeHistory(0.13, 3.5, 0.2),
    "long": LifeHistory(0.07, 7, 0.1),
}
