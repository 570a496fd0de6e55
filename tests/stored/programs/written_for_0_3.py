"""Plug-ins as they were written for version 0.3. This file never changes."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from spatialsim import Advice, Estimate, InputError


@dataclass(eq=False)
class InTonnes(Estimate):
    tonnes: float = 1000

    def reference_points(self, reference):
        return SimpleNamespace(f=0.1, ssb=1)

    def project(self, f, catch, average_years):
        return SimpleNamespace(catch=np.c_[f] * self.tonnes)

    def log_errors(self):
        return {"ssb": 0.25}


class Doubles:
    """Its last year is always twice the rest, so Mohn's rho is one."""

    def fit(self, data, previous):
        return InTonnes(True, ssb=np.append(np.full(len(data.years) - 1, 500.0), 1000))


class Careful:
    def check(self, stock, data, assessed):
        if not assessed:
            raise InputError("method: needs an assessment")

    def advise(self, situation):
        estimate = situation.estimate
        low = estimate.ssb[-1] * (1 - estimate.diagnostics["ssb_log_se"])
        return Advice(np.full(len(situation.years), 0.04 * low))
