"""The surveys' part of a history's model: what their tows should catch, and how they err."""

from collections.abc import Iterator

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.dynamics import Dynamics, Parameters, Year, weighed
from spatialsim.conditioning.history.groups import grouped
from spatialsim.conditioning.spacetime.prior import ONE, Belief, Level, Term, fixed_sd
from spatialsim.conditioning.spacetime.tows import Occasions, Tows

STRAY_SHARE = 0.0005  # of a tow, expected in any group, so that no odd animal is impossible
# Priors on the log sd of a survey's errors: lasting ones by group of sizes, and yearly ones.
SIZE_ERRORS, YEAR_ERRORS = Belief(np.log(0.03), 1.0), Belief(np.log(0.05), 1.0)


class Surveys:
    """An occasion is one survey in one year. The first survey has one in every year, and the others
    only in those of their tows. Groups of sizes are padded to the most that any survey has.

    `groups` are by survey. usual_kg: [survey], what each would catch on the whole ground, if that
    were unfished and had one recruit per m² and year.
    """

    def __init__(
        self, history: History, patch_of_place: Array, unfished: Array, real: type[np.floating]
    ) -> None:
        """patch_of_place: [place]. unfished: [size], the numbers in that stock."""
        given, weight = history.surveys, history.biology.weight
        self._history, self.given = history, given
        usual = [survey.caught.mean(axis=0) * unfished for survey in given]
        self.usual_kg = np.array(usual) @ weight
        self.groups = [
            grouped(survey.catches, weight, caught)
            for survey, caught in zip(given, usual, strict=True)
        ]
        self.width = max(len(groups.worth) for groups in self.groups)
        years = [np.unique(survey.catches.year) for survey in given]
        years[0] = np.arange(len(history.years))
        self.occasions = Occasions(
            year=np.concatenate(years),
            survey=np.repeat(np.arange(len(given)), [len(year_rows) for year_rows in years]),
        )
        self.tows = self._tows(patch_of_place)
        self._seen = [
            self._seen_on(*pair).astype(real) for pair in zip(*self.occasions, strict=True)
        ]

    def _padded(self, by_group: Array) -> Array:
        padding = [(0, 0)] * (by_group.ndim - 1) + [(0, self.width - by_group.shape[-1])]
        return np.pad(by_group, padding)

    def _tows(self, patch_of_place: Array) -> Tows:
        catches, occasions = [survey.catches for survey in self.given], self.occasions
        occasion_of = np.zeros((len(catches), len(self._history.years)), int)
        occasion_of[occasions.survey, occasions.year] = np.arange(len(occasions.year))
        return Tows(
            patch=np.concatenate([patch_of_place[catch.place] for catch in catches]),
            occasion=np.concatenate(
                [occasion_of[n, catch.year] for n, catch in enumerate(catches)]
            ),
            area=np.concatenate([catch.area for catch in catches]),
            counts=np.concatenate([self._padded(group.counts) for group in self.groups]),
            is_counted=np.concatenate([self._padded(group.is_counted) for group in self.groups]),
            worth=np.array([self._padded(group.worth) for group in self.groups]),
            occasions=occasions,
            efficiency_log_sd=np.array([survey.efficiency_log_sd for survey in self.given]),
        )

    def _seen_on(self, year: int, survey: int) -> Array:
        """What each animal in the gear's path adds to each group: [group, size]."""
        members = self.groups[survey].members
        in_groups = self._padded(members.T).T + STRAY_SHARE * members.max(axis=0)
        return np.asarray(self.given[survey].caught[year] * in_groups)

    @property
    def has_sizes(self) -> bool:
        return self.width > 1

    def in_year(self, year: int) -> list[int]:
        """Its occasions."""
        return list(np.flatnonzero(self.occasions.year == year).tolist())

    def step_of(self, occasion: int) -> int:
        return self.given[int(self.occasions.survey[occasion])].step

    def as_counted(self, dynamics: Dynamics, occasion: int, numbers: Array) -> Array:
        """Numbers [patch, draw, size], in which a survey that only weighs counts the heavy more."""
        survey = self.given[self.occasions.survey[occasion]]
        if not survey.catches.lot_kg:
            return numbers
        return dynamics.by_weight(numbers, self.occasions.year[occasion], survey.step)

    def log_catch(self, dynamics: Dynamics, occasion: int, fished: Year) -> Array:
        """ln catch per m² [patch, draw, group], at the survey's stated efficiency."""
        numbers = self.as_counted(dynamics, occasion, fished.numbers[self.step_of(occasion)])
        return np.asarray(np.log(weighed(numbers, self._seen[occasion].T) + 1e-30))

    def pulled_back(self, dynamics: Dynamics, occasion: int, fished: Year, slopes: Array) -> Array:
        """Slopes in `log_catch`, as slopes in the numbers that the survey meets."""
        seen = self._seen[occasion]
        in_caught = slopes * np.exp(-self.log_catch(dynamics, occasion, fished))
        return self.as_counted(dynamics, occasion, weighed(in_caught.astype(seen.dtype), seen))

    def size_errors(self, logs: Parameters) -> Array:
        """Their logs, as [..., survey, group]."""
        return logs.size_errors.reshape(*logs.size_errors.shape[:-1], len(self.given), self.width)

    def errors(self, logs: Parameters) -> Array:
        """The log of all that multiplies the catch: [..., occasion, group]."""
        survey = self.occasions.survey
        shared = logs.survey_years + logs.efficiency[..., survey]
        return np.asarray(shared[..., None] + self.size_errors(logs)[..., survey, :])

    def named(self, term: str, survey: int) -> str:
        """The name of one survey's term."""
        return f"{term}: {self.given[survey].name}" if survey else term

    def efficiency_terms(self, loading: Parameters, everywhere: Array) -> Iterator[Term]:
        shared = (
            "all efficiencies",
            self._history.priors.efficiency_log_sd,
            loading.efficiency.sum(0),
        )
        levels = [
            (self.named("efficiency", n), survey.efficiency_log_sd, loading.efficiency[n])
            for n, survey in enumerate(self.given)
        ]
        for name, log_sd, into in (*levels, shared):
            if log_sd:
                yield Term(name, ONE, into[None], fixed_sd(log_sd), everywhere, level=Level())

    def error_terms(self, loading: Parameters, everywhere: Array) -> Iterator[Term]:
        """A survey errs by year, and its selectivity is never quite as given. Without these
        terms, mortality would take the blame."""
        tows_made = np.bincount(self.tows.occasion, minlength=len(self.occasions.year))
        for n, groups in enumerate(self.groups):
            is_its = self.occasions.survey == n
            yield Term(
                self.named("survey years", n),
                self._history.years[self.occasions.year[is_its]],
                loading.survey_years[is_its],
                {"log_sd": YEAR_ERRORS},
                everywhere,
                averages_one=True,
                centred_by=tows_made[None, is_its],
            )
            if (count := len(groups.worth)) > 1:
                # The errors by size average zero by weight, so they leave the efficiency alone.
                caught_kg = (groups.counts * groups.is_counted).sum(axis=0) * groups.worth
                contrasts = np.eye(count) - (caught_kg / caught_kg.sum())[:, None]
                into = contrasts @ loading.size_errors[n * self.width :][:count]
                name, labels = self.named("survey sizes", n), np.arange(count)
                yield Term(name, labels, into, {"log_sd": SIZE_ERRORS}, everywhere)
