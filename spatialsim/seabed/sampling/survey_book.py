"""Setting up the scenario's surveys, and those that a procedure changes or adds."""

from collections.abc import Mapping

from spatialsim.errors import InputError, require_known, under
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.seabed import surveys as keys
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.stations import StationCells, StationPlan, Timetable, read_stations
from spatialsim.seabed.sampling.survey import SeabedSurvey
from spatialsim.seabed.stock.species import SeabedSpecies


class SurveyBook:
    """The designs of all the surveys. Every file of stations is read at once, since workers do not
    have the files."""

    def __init__(
        self,
        scenario: Scenario,
        ground: MeshedGround,
        all_species: list[SeabedSpecies],
        files: Files,
    ) -> None:
        assert scenario.seabed
        self._seabed = scenario.seabed
        self._years = scenario.years
        self._ground = ground
        self._all_species = all_species
        named = {f"seabed.surveys.{name}.": s.stations for name, s in self._seabed.surveys.items()}
        given = named | {
            f"procedures.{procedure}.surveys.{name}.": change.stations
            for procedure, table in scenario.chosen_procedures.items()
            for name, change in table.surveys.items()
        }
        self._stations: dict[str, dict[int, StationCells]] = {}
        for key, stations in given.items():
            if isinstance(stations, keys.StationFile) and stations.file not in self._stations:
                self._stations[stations.file] = read_stations(stations, ground, files, key)

    def _planned(
        self, survey: SeabedSurvey, given: keys.Survey, key: str, timetable: Timetable
    ) -> SeabedSurvey:
        file = given.stations.file if isinstance(given.stations, keys.StationFile) else None
        stations = self._stations[file] if file else None
        return survey.with_plan(
            StationPlan(given, key, survey.strata, self._ground, timetable, stations)
        )

    def _new(self, name: str, given: keys.Survey, key: str) -> SeabedSurvey:
        survey = SeabedSurvey(name, given, key, self._seabed, self._ground, self._all_species)
        first_year = self._years.first if given.first_year is None else given.first_year
        return self._planned(survey, given, key, Timetable(first_year, first_year))

    def of_the_scenario(self) -> list[SeabedSurvey]:
        return [
            self._new(name, given, f"seabed.surveys.{name}.")
            for name, given in self._seabed.surveys.items()
        ]

    def changed(
        self, surveys: list[SeabedSurvey], changes: Mapping[str, keys.SurveyChange]
    ) -> list[SeabedSurvey]:
        """The old surveys keep their places, and new ones follow."""
        before = {survey.name: survey for survey in surveys}
        after = dict(before)
        for name, change in changes.items():
            with under(name):
                after[name] = self._changed(name, change, before)
        return list(after.values())

    def _redesigned(self, survey: SeabedSurvey, change: keys.SurveyChange) -> SeabedSurvey:
        unchangeable = {
            "like": survey.name,
            "catches": survey.keys.catches,
            "tow_area_m2": survey.tow_area,
            "month": survey.keys.month,
        }
        for key, value in unchangeable.items():
            if getattr(change, key) not in (None, value):
                raise InputError(f"{key}: would break that survey's series; give this a new name")
        given = change.applied_to(survey.keys, self._years.first_feedback)
        assert given.first_year is not None
        is_given = change.first_year is not None
        timetable = survey.plans[0].followed_by(given, given.first_year, is_given)
        return self._planned(survey, given, key="", timetable=timetable)

    def _changed(
        self, name: str, change: keys.SurveyChange, before: dict[str, SeabedSurvey]
    ) -> SeabedSurvey:
        first = self._years.first_feedback
        years = self._years
        if name in before and change.first_year == before[name].plans[0].first_year:
            change = change.model_copy(update={"first_year": None})
        if (
            change.first_year is not None
            and not first <= change.first_year < years.first + years.total
        ):
            raise InputError(f"first_year: is not a managed year; those start in {first}")
        if name in before:
            return self._redesigned(before[name], change)
        if not before:
            raise InputError("like: the seabed has no survey to copy; add one to seabed.surveys")
        require_known("like", [change.like] if change.like else [], before, "survey")
        model = before[change.like or next(iter(before))]
        survey = self._new(name, change.applied_to(model.keys, first), key="")
        return survey if change.catches else survey.with_errors_of(model)
