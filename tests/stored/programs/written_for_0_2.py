"""Plug-ins as they were written for version 0.2. This file never changes."""

from types import SimpleNamespace

import numpy as np

from spatialsim import Advice, Closure, Estimate


class SweptArea:
    def __init__(self, catchability):
        self.catchability = catchability

    def check(self, data):
        assert data.surveys

    def fit(self, data, previous):
        ssb = data.surveys[0].total / self.catchability
        return Estimate(converged=True, ssb=ssb, details={"is_a_refit": previous is not None})


class TakeAShare:
    def __init__(self, share=0.1):
        self.share = share

    def advise(self, situation):
        return Advice(np.full(len(situation.years), self.share * situation.estimate.ssb[-1]))


class OwnEstimate(Estimate):
    """It has attributes of its own under names that later versions came to use."""

    def __init__(self, ssb):
        super().__init__(True, ssb=ssb)
        self.tonnes = ssb[-1]
        self.diagnostics = ["fine"]
        self.parameters = {"q": 0.2}
        self.residuals = np.zeros(3)

    def reference_points(self, reference):
        return SimpleNamespace(f=0.1, ssb=self.tonnes)

    def project(self, f, catch, average_years):
        return SimpleNamespace(catch=np.array([[self.tonnes * (each or 0.1)] for each in f]))


class Projecting:
    def fit(self, data, previous):
        assert previous is None or previous.diagnostics == ["fine"]
        return OwnEstimate(data.surveys[0].total / 0.2)


class ReadsItsOwn:
    traits = "bold"

    def describe(self):
        return "takes a tenth"

    def advise(self, situation):
        assert situation.estimate.diagnostics == ["fine"]
        return Advice(np.full(len(situation.years), 0.1 * situation.estimate.tonnes))


class ByFleet:
    def advise(self, situation):
        catch = np.full((len(situation.years), len(situation.data.fleets)), 5.0)
        shut = Closure(areas=[situation.regional_data.regions[0]], first_year=8, last_year=8)
        return Advice(catch, closures=[shut], details={"shut": 1})


class Tows:
    def advise(self, situation):
        return Advice(None, tows={"dredge": np.full(len(situation.years), 100.0)})
