"""A survey with stations. Each year's tows say three things, which are fitted apart.

They give the total catch, its shares by size, and where each size was found. The last two are free
of the total's scale, so the counts by size cannot override the total, however many they are.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spatialsim.arrays import Array
from spatialsim.conditioning.history import measures
from spatialsim.conditioning.history.groups import grouped
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.sources.source import ANY_SCALE, sharing
from spatialsim.conditioning.spacetime.prior import ONE, Hyperprior, Key, Term, fixed_sd
from spatialsim.conditioning.spacetime.problem import Sums

STRAY_SHARE = 0.0005  # of a tow, expected in any group, so that no odd animal is impossible
HALF_AN_ANIMAL = 0.5  # is added to a count, so that an empty one has a log
LEAST_LOG_SD = 0.02
# Of an error in each group's share that all years have. Without it, many years would fix the mean
# shares more finely than any curve of growth or selectivity is true, and bend the levels to fit.
LASTING_LOG_SD = 0.04
# Priors on the log sd of a survey's errors in a year: of its total, and of each group of sizes.
# They are cut off, since larger errors would let the stock part company with the survey.
YEAR_ERRORS = Hyperprior(mean=np.log(0.05), sd=1.0, most=np.log(0.2), first=0.0)
SIZE_ERRORS = Hyperprior(mean=np.log(0.05), sd=1.0, most=np.log(0.4), first=0.0)
NEXT_GROUPS_CORRELATION = 0.6
HALF_TRUST_LOG_SD = 0.25
KG, NUMBERS, FIRST_GROUP = range(3)  # its kinds of prediction


class StationLikelihood:
    """The likelihood of one survey's tows.

    years: those with tows, from 0. The first of its sums are their totals.
    patch, kg: [station].
    is_weighed: [station], whether the weight of its year's catch is known. If not, that counts
        animals of `usual_kg_each`.
    """

    def __init__(self, number: int, layout: PatchLayout) -> None:
        survey = self.survey = layout.history.surveys[number]
        catches = survey.catches
        weight = layout.dynamics.weight
        self._number = number
        self._layout = layout
        self.years = np.unique(catches.year)
        self.patch = layout.patch_of_place[catches.place]
        self.groups = grouped(catches, weight, survey.caught.mean(axis=0) * layout.mean_unfished)
        self.usual_kg_each = layout.usual_kg_each(survey.caught)
        self.kg, self.is_weighed = catches.in_kg(weight, self.usual_kg_each)

        members = self.groups.members
        is_seen = catches.classes.sum(axis=0) if catches.counts.any() else np.ones(len(weight))
        kg_each = weight
        if catches.counts.any():
            kg_each = catches.class_weights(weight) @ catches.classes
        kinds = [
            kg_each,
            self.usual_kg_each * is_seen,
            *(members + STRAY_SHARE * members.max(axis=0)),
        ]
        each = survey.caught[..., None] * np.transpose(kinds)
        is_by_weight = bool(catches.lot_kg)
        self.measures = [measures.at_a_step(survey.step, each, is_by_weight, survey=number)]

        totals = self._totals()
        shares = [self._shares(year) for year in self.measured_years]
        self.sums = Sums.joined([totals, *shares])
        is_share = self.sums.kind >= FIRST_GROUP
        self.sums.covariance[:] += LASTING_LOG_SD**2 * sharing(self.sums.kind) * is_share
        self.errors = list(self._errors())

    @property
    def size_groups(self) -> int:
        return int(self.groups.size_groups.any(axis=1).sum())

    @property
    def measured_years(self) -> Array:
        """The years whose shares by size are fitted."""
        return np.unique(self.survey.catches.year[self.is_weighed & (self.size_groups > 1)])

    def named(self, term: str) -> str:
        """The name of one of its terms."""
        return f"{term}: {self.survey.name}" if self._number else term

    def trust(self, hyper: Mapping[Key, float]) -> float:
        """The weight of what its tows say about where the animals were. A model that misses the
        sizes of the whole survey misses them in each place too, and alike for many tows."""
        return 1 / (1 + (self._sizes_log_sd(hyper) / HALF_TRUST_LOG_SD) ** 2)

    def misfit_log_sd(self, hyper: Mapping[Key, float]) -> float:
        """What its errors by size come to in a year's total weight, if no tows hold that total."""
        if not (log_sd := self._sizes_log_sd(hyper)):
            return 0.0
        kg = self.groups.kg[: self.size_groups]
        return float(log_sd * np.sqrt(kg @ self._between_groups @ kg) / kg.sum())

    def _sizes_log_sd(self, hyper: Mapping[Key, float]) -> float:
        return float(np.exp(hyper.get((self.named("survey sizes"), "log_sd"), -np.inf)))

    @property
    def _between_groups(self) -> Array:
        """The correlation of a year's errors by size: [group, group]."""
        return np.asarray(linalg.toeplitz(NEXT_GROUPS_CORRELATION ** np.arange(self.size_groups)))

    def _expansion(self, tows: Array) -> Array:
        """The weight of each of a year's tows in its total. Tows that crowd into a patch share its
        area, though a lone one is not trusted with all of it."""
        area = self.survey.catches.area[tows]
        patch = self.patch[tows]
        swept = np.bincount(patch, area)[patch] + area.mean()
        expansion = self._layout.patches.area[patch] / swept
        return np.asarray(expansion / np.average(expansion, weights=area))

    def _members(self, tows: Array) -> Array:
        swept = self._expansion(tows) * self.survey.catches.area[tows]
        return np.bincount(self.patch[tows], swept, len(self._layout.patches))

    def _sampling_covariance(self, tows: Array, caught: Array) -> Array:
        """The sampling covariance of the logs of the totals of catches [tow, any]. It comes from
        the differences between neighbours, since the model accounts for the broad pattern."""
        if len(tows) < 2:
            return np.eye(caught.shape[1])
        catches = self.survey.catches
        places = self._layout.history.ground.centres[catches.place[tows]]
        two_nearest = KDTree(places).query(places, k=2)[1]
        is_itself = two_nearest[:, 0] == np.arange(len(tows))
        nearest = np.where(is_itself, two_nearest[:, 1], two_nearest[:, 0])
        expansion = self._expansion(tows)
        density = caught / catches.area[tows, None]
        gaps = (expansion * catches.area[tows])[:, None] * (density - density[nearest])
        gaps /= expansion @ caught + 1e-300
        return np.asarray(gaps.T @ gaps / 2)

    def _totals(self) -> Sums:
        catches = self.survey.catches
        by_year = [np.flatnonzero(catches.year == year) for year in self.years]
        count = np.array([len(tows) for tows in by_year])
        animals = np.array([catches.total[tows].sum() for tows in by_year])
        own = np.array([self._sampling_covariance(t, self.kg[t, None]).item() for t in by_year])
        # One huge tow raises both a year's total and its variance, which would bias the fit. So
        # the variance is taken halfway to what is usual for so many tows.
        usual = np.average(own * count, weights=count) / count
        share = (1 - 1 / count) / 2
        variance = np.maximum(share * own + (1 - share) * usual, 1 / (animals + HALF_AN_ANIMAL))
        least_kg = HALF_AN_ANIMAL * self.kg.sum() / catches.total.sum()
        caught = np.array([self._expansion(tows) @ self.kg[tows] for tows in by_year])
        return Sums(
            members=np.array([self._members(tows) for tows in by_year]),
            year=self.years,
            kind=np.array([KG if self.is_weighed[tows[0]] else NUMBERS for tows in by_year]),
            # The log of a noisy total is lower, on average, than the log of its mean.
            given=np.maximum(caught, least_kg) * np.sqrt(1 + np.minimum(usual, 1)),
            covariance=np.diag(np.log1p(variance) + LEAST_LOG_SD**2),
        )

    def _shares(self, year: int) -> Sums:
        groups = self.size_groups
        tows = np.flatnonzero((self.survey.catches.year == year) & self.groups.is_counted[:, 0])
        counts = self.groups.counts[tows, :groups]
        counts = counts + STRAY_SHARE * counts.sum(axis=1, keepdims=True)
        covariance = self._sampling_covariance(tows, counts) + ANY_SCALE
        covariance += np.diag(1 / (counts.sum(axis=0) + HALF_AN_ANIMAL) + LEAST_LOG_SD**2)
        return Sums(
            members=np.tile(self._members(tows), (groups, 1)),
            year=np.full(groups, year),
            kind=FIRST_GROUP + np.arange(groups),
            given=self._expansion(tows) @ counts + HALF_AN_ANIMAL,
            covariance=covariance,
        )

    def _errors(self) -> Iterator[Term]:
        years = self._layout.history.years
        totals, shares = np.split(np.eye(len(self.sums.year)), [len(self.years)])
        if log_sd := self.survey.efficiency_log_sd:
            loading = totals.sum(axis=0, keepdims=True)
            yield Term(self.named("efficiency"), ONE, loading, fixed_sd(log_sd), acts_on="sums")
        # They are centred, so that they cannot stand in for the efficiency.
        yield Term(
            name=self.named("survey years"),
            labels=years[self.years],
            loading=totals,
            beliefs={"log_sd": YEAR_ERRORS},
            acts_on="sums",
            has_heavy_tails=True,
            is_centred=True,
        )
        if len(shares):
            groups = np.arange(self.size_groups)
            root = linalg.cholesky(self._between_groups)
            yield Term(
                name=self.named("survey sizes"),
                labels=np.add.outer(100 * years[self.measured_years], groups).ravel(),
                loading=np.kron(np.eye(len(self.measured_years)), root) @ shares,
                beliefs={"log_sd": SIZE_ERRORS},
                acts_on="sums",
            )
