"""A scenario's fitted histories: finding each, and holding the scenario to what it was given."""

from spatialsim.conditioning.history.draws import FieldValues
from spatialsim.conditioning.history.stored import StoredHistory, StoredIndex, StoredSizes
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.seabed.fitted import Fitted
from spatialsim.seabed.fit_assumptions import (
    Given,
    changes,
    given_to_the_fit,
    in_words,
    other_gears,
)
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.survey import SeabedSurvey
from spatialsim.seabed.stock.fitted import REFIT, FittedHistory, LaterFields, typical_years

NO_FIELD = FieldValues(log_sd=0.0, range_m=1.0, persistence=0.0)


class ChangedSinceFit(InputError):
    """The scenario is not the one that its history was fitted with."""


def survey_of(parts: SeabedParts, n: int, gear: str | None, key: str = "gear") -> SeabedSurvey:
    """The one that made some of a species' real data. key: the one of `fitted` that names it."""
    stock = parts.stocks[n]
    key = f"seabed.species.{stock}.fitted.{key}"
    surveys = {survey.name: survey for survey in parts.surveys if n in survey.species}
    if not surveys:
        raise InputError(
            f"seabed.surveys: none catches {stock}; add the one that made these tows, "
            "with its month, efficiency and selectivity"
        )
    if gear is None and len(surveys) > 1:
        raise InputError(
            f"seabed.surveys: {', '.join(surveys)} all catch {stock}; name the one that "
            f"made these tows with --gear (in a scenario, {key})"
        )
    require_known(key, [gear] if gear else [], surveys, "survey")
    return surveys[gear or next(iter(surveys))]


def _surveys(
    parts: SeabedParts, n: int, keys: Fitted, stored: StoredHistory | None
) -> tuple[list[SeabedSurvey], list[SeabedSurvey]]:
    """A history's surveys that have stations, and those that have only totals."""
    if stored:
        known = {survey.name for survey in parts.surveys} - set(stored.gears)
        towing = stored.gears
        others = [gear for gear in other_gears(stored.given) if gear in known]
        every: list[StoredIndex | StoredSizes] = [*stored.indices, *stored.size_samples]
        for series in every:
            gears = parts.surveys if series.kind == "survey" else parts.fleets
            if series.gear and not any(
                gear.name == series.gear and n in gear.species for gear in gears
            ):
                raise InputError(
                    f"seabed.species.{parts.stocks[n]}.fitted: was fitted to data from "
                    f'"{series.gear}", which no longer catches it; put that back, or {REFIT}'
                )
    else:
        first = survey_of(parts, n, keys.gear).name if keys.survey else ""
        towing = list(keys.tables(first))
        named = {series.survey: name for name, series in keys.all_series.items() if series.survey}
        for gear, name in named.items():
            survey_of(parts, n, gear, keys.key_of(name))
        others = [gear for gear in named if gear not in towing]
    return (
        [survey_of(parts, n, gear, "surveys") for gear in towing],
        [survey_of(parts, n, gear) for gear in others],
    )


class FittedHistories:
    """A scenario's fitted histories. By the number of each species that has a `fitted` table: its
    `keys`, the `gears` that made its tows, and what the scenario gives a fit. `found` has those
    that have been fitted."""

    def __init__(self, parts: SeabedParts, files: Files) -> None:
        tables = enumerate(parts.keys.species.values())
        self.keys: dict[int, Fitted] = {
            n: species.fitted for n, species in tables if species.fitted
        }
        self._is_typical = {
            n: typical_years(parts.years, keys.recruitment_years, parts.stocks[n])
            for n, keys in self.keys.items()
        }
        self.gears: dict[int, list[str]] = {}
        self.given: dict[int, Given] = {}
        self.found: dict[int, FittedHistory] = {}
        self.warnings: list[str] = []
        for n, keys in self.keys.items():
            stock = parts.stocks[n]
            path = files.posteriors.get(stock)
            if keys.posterior:
                path = files.find(keys.posterior, f"seabed.species.{stock}.fitted.posterior")
            stored = StoredHistory.read(path) if path else None
            towing, others = _surveys(parts, n, keys, stored)
            self.gears[n] = [survey.name for survey in towing]
            self.given[n] = given_to_the_fit(parts, n, towing, others)
            self.warnings += _unused(parts, n, towing)
            if not towing and not parts.keys.recruitment_field:
                self.warnings.append(
                    f"seabed.recruitment_field: missing, and the history of {stock} has no "
                    "stations to give one, so later recruits will not vary; add one"
                )
            if stored:
                self.found[n] = self.laid(parts, n, stored)
                self._hold_to(stored.given, n, stock)

    def has_own_fields(self, n: int) -> bool:
        """Says whether the fitted fields go on after the history. Only stations can show them."""
        return self.keys[n].fields == "posterior" and bool(self.gears[n])

    def laid(self, parts: SeabedParts, n: int, stored: StoredHistory) -> FittedHistory:
        later = None if self.has_own_fields(n) else _later_fields(parts, parts.stocks[n])
        return FittedHistory(
            stored,
            parts.species[n],
            parts.ground,
            parts.years,
            later,
            is_typical=self._is_typical[n],
        )

    def _hold_to(self, fitted: Given, n: int, stock: str) -> None:
        for name in changes(fitted, self.given[n]):
            key, words = in_words(name, stock, next(iter(self.gears[n]), ""))
            problem = f"{key}: the history was fitted with other values for {words}"
            if self.keys[n].changes == "refused":
                raise ChangedSinceFit(
                    f"{problem}; put them back, or {REFIT}. For a real change in the first managed "
                    f'year, set seabed.species.{stock}.fitted.changes = "after-history"'
                )
            self.warnings.append(f"{problem}, so the change holds from the first managed year")

    def require_the_same(self, other: "FittedHistories") -> None:
        """Another scenario's must be able to share these fits."""
        for n, keys in self.keys.items():
            if keys.changes == "refused" and changes(self.given[n], other.given[n]):
                raise ChangedSinceFit


def _later_fields(parts: SeabedParts, stock: str) -> LaterFields:
    found = []
    for field in (parts.keys.recruitment_field, parts.keys.mortality_field):
        if field is None:
            found.append(NO_FIELD)
            continue
        log_sd = field.log_sd_of(stock)
        found.append(FieldValues(log_sd, 1000 * field.range_km, field.time_correlation))
    return LaterFields(*found)


def _unused(parts: SeabedParts, n: int, surveys: list[SeabedSurvey]) -> list[str]:
    """Warnings of the keys that a fit replaces."""
    stock = parts.stocks[n]
    found = []
    catches = {fleet.name: catch for fleet in parts.fleets if (catch := fleet.catches[n])}
    for fleet, catch in catches.items() if len(catches) == 1 else ():
        if catch.history_f is not None or catch.history_catch_t is not None:
            found.append(f"seabed.fleets.{fleet}: the real landings replace its history of {stock}")
    fitted = [species.fitted for species in parts.keys.species.values()]
    if n == 0 and surveys and all(history and history.fields == "posterior" for history in fitted):
        found += [
            f'seabed.{field}: the fitted one is used; for this one, set fitted.fields = "scenario"'
            for field in parts.keys.fields
        ]
    keys = fitted[n]
    for survey in surveys if keys and keys.survey_noise == "posterior" else ():
        if "tow_log_sd" in survey.keys.model_fields_set:
            found.append(
                f"seabed.surveys.{survey.name}.tow_log_sd: {stock} has the real tows' noise; for "
                'this one, set fitted.survey_noise = "scenario"'
            )
    return found
