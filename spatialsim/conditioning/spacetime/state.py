"""A fit as it stands between rounds."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.hyperparameters import Hyperparameters
from spatialsim.conditioning.spacetime.joint import Correction, JointDensity
from spatialsim.conditioning.spacetime.prior import Prior, Term, Values
from spatialsim.conditioning.spacetime.problem import PatchModel
from spatialsim.conditioning.spacetime.tows import first_dispersion


class ConvergenceGaps(NamedTuple):
    """What the last round still did, or left undone.

    stock: the largest change in the log of a year's stock, beyond a small share of its standard
    error. nll: the fall that one more of Newton's steps promises, for each unknown.
    """

    stock: float = np.inf
    nll: float = np.inf


@dataclass(frozen=True, eq=False)
class SpacetimeFit:
    """A fit as it stands between rounds. values: each term's [column, row], at the posterior's
    centre. dispersion: as in `TowLikelihood`. correction: averaged over the rounds, if any has
    measured it. failure: why a round could not be taken, if so."""

    model: PatchModel
    values: Values
    hyper: Hyperparameters
    dispersion: Array
    correction: Correction | None = None
    rounds: int = 0
    unsettled: ConvergenceGaps = field(default_factory=ConvergenceGaps)
    converged: bool = False
    failure: str = ""

    @classmethod
    def cold(cls, model: PatchModel) -> "SpacetimeFit":
        return cls(
            model=model,
            values={term.name: np.zeros(term.shape) for term in model.terms},
            hyper=Hyperparameters.believed(model.terms),
            dispersion=first_dispersion(model.tows),
        )

    def carried_to(self, model: PatchModel) -> "SpacetimeFit":
        """A start for the same kind of model on the same places, with other years, patches, tows
        or priors."""
        cold = SpacetimeFit.cold(model)
        earlier = {term.name: term for term in self.model.terms}
        hyper = dict(cold.hyper.values)
        for term in model.terms:
            if term.name not in earlier:
                continue
            _, columns, old_columns = np.intersect1d(
                term.labels, earlier[term.name].labels, return_indices=True
            )
            values = self._on_rows(earlier[term.name], term, model)
            cold.values[term.name][columns] = values[old_columns]
            for kind, belief in term.beliefs.items():
                if belief.sd:
                    hyper[term.name, kind] = min(self.hyper.values[term.name, kind], belief.most)
        has_like_groups = cold.dispersion.shape == self.dispersion.shape
        return replace(
            cold,
            hyper=cold.hyper._replace(values=hyper),
            dispersion=self.dispersion if has_like_groups else cold.dispersion,
        )

    def _on_rows(self, old: Term, new: Term, model: PatchModel) -> Array:
        """The values of one of its terms [column, row], on the rows of another model's."""
        values = self.values[old.name]
        if old.acts_on != "patches":
            return values
        old_patch = self.model.patches.of_place[model.patches.first_place]
        return np.asarray(np.linalg.lstsq(new.basis, old.basis[old_patch] @ values.T)[0].T)

    def joint(self, slack: float = 1.0) -> JointDensity:
        """The joint density at this fit's hyperparameters. slack: a multiplier of the errors of the
        sums."""
        prior = Prior(self.model.terms, self.hyper.values, self.hyper.spreads)
        trust = self.model.trust(self.hyper.values)
        return JointDensity(self.model, prior, self.dispersion, trust, slack)
