"""A plug-in as it was written for version 0.1. This file never changes."""

import numpy as np

from spatialsim import Advice, Estimate


class Index:
    def fit(self, data, previous):
        return Estimate(True, "", data.surveys[0].total)


class Shrinking:
    def advise(self, situation):
        return Advice(np.full(len(situation.years), 0.5 * situation.last_catch))
