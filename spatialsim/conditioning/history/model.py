"""The history as a model for the fit: its stock, and all its sources of data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history import measures
from spatialsim.conditioning.history.compiled import CompiledYears
from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.sources.indices import IndexValues
from spatialsim.conditioning.history.sources.landings import HarvestRates, LandingsLikelihood
from spatialsim.conditioning.history.sources.sampled_sizes import SampledSizes
from spatialsim.conditioning.history.sources.source import Source
from spatialsim.conditioning.history.sources.stations import FIRST_GROUP, StationLikelihood
from spatialsim.conditioning.history.terms import StockTerms
from spatialsim.conditioning.spacetime.prior import Key, Term, fixed_sd
from spatialsim.conditioning.spacetime.problem import PullBack, Sums
from spatialsim.conditioning.spacetime.tows import FittedTows, Occasions

MULTIPLIER_LOG_SD = 3.0  # as good as free


class HistoryModel:
    """A history's stock, with all its sources of data. By source, `first_kind` is its first among
    the predictions, and `rows` its slice of the sums. The first kind of all is the biomass on 1
    January."""

    def __init__(self, history: History, knots: int) -> None:
        self.history = history
        self.knots = knots
        layout = self.layout = PatchLayout(history, knots)
        self.patches = layout.patches
        self.landed = LandingsLikelihood(layout)
        self.surveys = [StationLikelihood(number, layout) for number in range(len(history.surveys))]
        self.indices = [IndexValues(index, layout) for index in history.indices]
        self.size_samples = [SampledSizes(sizes, layout) for sizes in history.size_samples]
        sources: list[Source] = [self.landed, *self.surveys, *self.indices, *self.size_samples]
        # With no stations, this prior would outweigh the data on the level of the stock.
        if history.surveys and len((rates := HarvestRates(layout)).sums.year) > 1:
            sources.append(rates)

        weights = np.tile(history.biology.weight[:, None], (len(history.years), 1, 1))
        measured = [measures.at_a_step(step=0, each=weights, is_by_weight=True)]
        self.first_kind: dict[Source, int] = {}
        self.rows: dict[Source, slice] = {}
        parts: list[Sums] = []
        for source in sources:
            self.first_kind[source] = sum(measure.kinds for measure in measured)
            first_row = sum(len(part.year) for part in parts)
            self.rows[source] = slice(first_row, first_row + len(source.sums.year))
            parts.append(source.sums._replace(kind=source.sums.kind + self.first_kind[source]))
            measured += source.measures
        self.sums = Sums.joined(parts)
        self.tows = self._tows() if self.surveys else FittedTows.none()

        stock = StockTerms(layout)
        self._shape = stock.shape
        self.base = stock.base
        self.has_sizes = any(survey.size_groups > 1 for survey in self.surveys)
        if not self.surveys:
            self.has_sizes = bool(self.size_samples)
        every_row = np.eye(len(self.sums.year))
        errors = [
            replace(term, loading=term.loading @ every_row[self.rows[source]])
            for source in sources
            for term in source.errors
        ]
        self.terms = [*stock.all(self.has_sizes), *map(self._with_totals, errors)]
        if self.surveys:
            self.terms.append(self._multipliers())
        self._years = CompiledYears(layout.with_lead, layout.unfished, measured, layout.lead)

    def rows_of_survey(self, stations: StationLikelihood) -> Array:
        """The rows, among the sums, of any totals that a survey has for years with no stations."""
        rows = np.arange(len(self.sums.year))
        its = [
            self.rows[each]
            for each in self.indices
            if each.index.sampler[:2] == ("survey", stations.survey.name)
        ]
        return np.concatenate([rows[:0], *(rows[part] for part in its)])

    def _with_totals(self, term: Term) -> Term:
        """A survey's totals share the efficiency of its stations."""
        for stations in self.surveys:
            if term.name == stations.named("efficiency"):
                term.loading[:, self.rows_of_survey(stations)] = 1
        return term

    def _tows(self) -> FittedTows:
        """Each survey's in turn. Their groups are padded to the most that any survey has."""
        surveys = self.surveys
        width = max(len(survey.groups.worth) for survey in surveys)

        def padded(by_group: Array) -> Array:
            return np.pad(by_group, [(0, 0), (0, width - by_group.shape[1])])

        occasion: list[Array] = []
        kinds = []
        for number, survey in enumerate(surveys):
            earlier = sum(len(other.years) for other in surveys[:number])
            occasion.append(earlier + np.searchsorted(survey.years, survey.survey.catches.year))
            group = np.minimum(np.arange(width), len(survey.groups.worth) - 1)
            kinds.append(self.first_kind[survey] + FIRST_GROUP + group)
        area = np.concatenate([survey.survey.catches.area for survey in surveys])
        return FittedTows(
            patch=np.concatenate([survey.patch for survey in surveys]),
            occasion=np.concatenate(occasion),
            area=area,
            counts=np.concatenate([padded(survey.groups.counts) for survey in surveys]),
            is_counted=np.concatenate([padded(survey.groups.is_counted) for survey in surveys]),
            replicates=np.ones(len(area)),
            kinds=np.array(kinds),
            occasions=Occasions(
                year=np.concatenate([survey.years for survey in surveys]),
                survey=np.repeat(np.arange(len(surveys)), [len(each.years) for each in surveys]),
            ),
        )

    def _multipliers(self) -> Term:
        """Each group's on each occasion, so that single tows say only where the animals were."""
        year, survey = self.tows.occasions
        groups = np.arange(self.tows.kinds.shape[1])
        labels = np.add.outer(100 * (10_000 * survey + self.history.years[year]), groups).ravel()
        beliefs = fixed_sd(MULTIPLIER_LOG_SD)
        return Term("multipliers", labels, np.eye(len(labels)), beliefs, acts_on="tows")

    def by_year(self, parameters: Array) -> Array:
        """Parameters [..., parameter] as [..., year, parameter], with the lead's years first."""
        return parameters.reshape(*parameters.shape[:-1], *self._shape)

    def trust(self, hyper: Mapping[Key, float]) -> Array:
        return np.array([survey.trust(hyper) for survey in self.surveys])

    def predict(self, parameters: Array) -> tuple[Array, PullBack]:
        predicted, pull_back = self._years.predict(self.by_year(parameters))
        return predicted, lambda slopes: pull_back(slopes).reshape(parameters.shape)

    def derivatives(self, parameters: Array, directions: Array) -> Iterator[Array]:
        return self._years.derivatives(self.by_year(parameters[:, None]), self.by_year(directions))
