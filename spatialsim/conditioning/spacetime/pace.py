"""Damping for a step that is taken again in every round."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array

LEAST_GAIN = 0.15
MOST_FALL = 3.0
MOST_RISE = 1.5  # the last two are factors in one round


class StepDamping(NamedTuple):
    """How much of a step to take. gain: the share of a proposed step to take. proposed: the last
    one."""

    gain: float = 1.0
    proposed: Array | None = None

    def after(self, proposed: Array, information: Array, most: float = 1.0) -> "StepDamping":
        """The next damping, by the secant rule, which slows steps that swing back and hastens those
        that creep."""
        if self.proposed is None:
            return StepDamping(self.gain, proposed)
        change = self.proposed - proposed
        along = self.proposed @ information @ change
        size = change @ information @ change
        factor = np.clip(along / size, 1 / MOST_FALL, MOST_RISE) if along > 0 else MOST_RISE
        return StepDamping(float(np.clip(self.gain * factor, LEAST_GAIN, most)), proposed)
