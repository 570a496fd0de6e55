"""A fit as it stands between rounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.hyperparameters import Hyperparameters
from spatialsim.conditioning.spacetime.newton import Cloud, Joint
from spatialsim.conditioning.spacetime.pace import Pace
from spatialsim.conditioning.spacetime.prior import Prior, Values
from spatialsim.conditioning.spacetime.problem import PatchModel, Sums
from spatialsim.conditioning.spacetime.tows import TowLikelihood, Tows, first_dispersion


class Unsettled(NamedTuple):
    """What the last round still did, or wanted to do.

    stock: the largest change in the log of a year's mean density, beyond a small share of its
    standard error. levels: the longest step that was proposed in one, in its standard errors.
    nll: the fall that Newton's step promised and did not give, for each unknown.
    """

    stock: float = np.inf
    levels: float = np.inf
    nll: float = np.inf


@dataclass(frozen=True, eq=False)
class Fit:
    """values: each term's [row, column] at the centre. calibration: the log of a factor on the
    tows' means. solved: the last round's solves, from which the next start. rounds: those taken.
    failure: why a round could not be taken, if so."""

    model: PatchModel
    tows: Tows
    sums: Sums
    values: Values
    hyper: Hyperparameters
    dispersion: Array
    cloud: Cloud
    calibration: float = 0.0
    level_pace: Pace = field(default_factory=Pace)
    solved: Mapping[str, Values] = field(default_factory=dict)
    rounds: int = 0
    unsettled: Unsettled = field(default_factory=Unsettled)
    converged: bool = False
    failure: str = ""

    @classmethod
    def cold(cls, model: PatchModel, tows: Tows) -> "Fit":
        patches = len(model.patches)
        return cls(
            model=model,
            tows=tows,
            sums=model.sums,
            values={
                t.name: np.zeros((patches if t.basis is None else t.basis.shape[1], len(t.labels)))
                for t in model.terms
            },
            hyper=Hyperparameters.believed(model.terms),
            dispersion=first_dispersion(tows),
            cloud=Cloud.point(model),
        )

    def carried_to(self, model: PatchModel, tows: Tows) -> "Fit":
        """A start for the same kind of model on the same places, with other years, patches, tows
        or priors."""
        cold, earlier = Fit.cold(model, tows), {term.name: term for term in self.model.terms}
        old_patch = self.model.patches.of_place[model.patches.first_place]
        for term in (term for term in model.terms if term.name in earlier):
            old, new = self.values[term.name], cold.values[term.name]
            _, columns, old_columns = np.intersect1d(
                term.labels, earlier[term.name].labels, return_indices=True
            )
            rows = old[old_patch] if term.basis is None else old[: len(new)]
            new[: len(rows), columns] = rows[:, old_columns]
        known = [key for key in cold.hyper.free if key in self.hyper.free]
        hyper = cold.hyper._replace(
            values={**cold.hyper.values, **{key: self.hyper.values[key] for key in known}}
        )
        if cold.hyper.free == self.hyper.free:
            hyper = hyper._replace(covariance=self.hyper.covariance)
        has_like_parameters = len(model.base) == len(self.model.base)
        has_like_groups = cold.dispersion.shape == self.dispersion.shape
        carried = replace(
            cold,
            hyper=hyper,
            dispersion=self.dispersion if has_like_groups else cold.dispersion,
            cloud=Cloud.of(self.cloud.offsets[old_patch]) if has_like_parameters else cold.cloud,
            calibration=self.calibration,
        )
        most = {
            (t.name, kind): belief.most for t in model.terms for kind, belief in t.beliefs.items()
        }
        allowed = {key: min(value, most[key]) for key, value in hyper.values.items()}
        return (
            carried
            if allowed == hyper.values
            else carried.with_hyper(hyper._replace(values=allowed))
        )

    def with_hyper(self, hyper: Hyperparameters) -> "Fit":
        """A wider field has a lower median, which a learnt level makes up, so no rate jumps."""
        values, patches = dict(self.values), self.model.patches
        learnt = {term.name for term in self.model.terms if term.level and term.level.is_learnt}
        for term in (term for term in self.model.terms if term.its_level in learnt):
            old, new = (
                Prior([term], hyperparameters.values, patches).blocks[0]
                for hyperparameters in (self.hyper, hyper)
            )
            values[term.its_level] = values[term.its_level] + old.mean - new.mean
        return replace(self, hyper=hyper, values=values)

    def until(self, year: int) -> "Fit":
        """With no data after that year (from 0) but the landings."""
        sums = self.sums.only((self.sums.year <= year) | (self.sums.kind == 0))
        return replace(self, tows=self.tows.only(self.tows.year <= year), sums=sums)

    def joint(self, slack: float = 1.0) -> Joint:
        """slack: a multiplier of the errors of the sums."""
        return Joint(
            model=self.model,
            tows=self.tows,
            prior=Prior(self.model.terms, self.hyper.values, self.model.patches),
            likelihood=TowLikelihood(self.tows, self.dispersion),
            sums=self.sums,
            whitening=self.sums.whitening() / slack,
            calibration=self.calibration,
        )
