"""A procedure made ready for one operating model: its plug-ins found, and every key checked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from spatialsim.biology.sized.replaced import UserRate
from spatialsim.contracts.areas import Area
from spatialsim.contracts.models import Design, MappedDesign, check_closure, real_histories
from spatialsim.contracts.plugins import TOTALS, Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available, prepare
from spatialsim.data.fishery.surveyed import unsurveyed_ground
from spatialsim.errors import InputError, require_known, under
from spatialsim.loop.path import apportionment
from spatialsim.loop.planning import cautions
from spatialsim.loop.planning.idle_keys import idle_keys
from spatialsim.loop.plugins import recipes
from spatialsim.loop.plugins.recipes import Recipe
from spatialsim.loop.seeing.area_data import AreaData, assessed_regions, cut_up, redrawing_keys
from spatialsim.loop.seeing.misspecification import as_told, told_increment
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.management.procedure import (
    FitDiagnostics,
    InSeason,
    Misspecification,
    Procedure,
)
from spatialsim.scenario.root import Years
from spatialsim.scenario.section import ALL


@dataclass(frozen=True)
class Plan:
    """A procedure, with its plug-ins and the stocks that it manages.

    design: with the procedure's surveys. areas: those that its rule is shown. actions: what its
    assessment and its rule do, in their own words.
    """

    name: str
    keys: Procedure
    design: Design
    assessment: Recipe | None
    rule: Recipe | None
    assessment_traits: Traits | None
    rule_traits: Traits | None
    stocks: tuple[str, ...]
    regions: dict[str, Area]
    areas: dict[str, Area]
    actions: dict[str, str]
    told_increments: dict[str, UserRate | None]
    warnings: tuple[str, ...]

    @property
    def recipes(self) -> dict[str, Recipe]:
        """All its plug-ins, by their keys."""
        found = self.assessment.with_all_inside("assessment") if self.assessment else {}
        return found | (self.rule.with_all_inside("rule") if self.rule else {})

    @property
    def sees_truth(self) -> bool:
        return bool(self.assessment_traits and self.assessment_traits.sees_truth)

    @property
    def reads_only_totals(self) -> bool:
        """Says whether catches, indices and logbooks are all that it needs."""
        if self.assessment:
            return False
        if not self.rule_traits:
            return True
        is_plain = self.keys.told == Misspecification() and self.keys.data.index != "geostatistical"
        return is_plain and set(self.rule_traits.reads) <= set(TOTALS)

    def longest_series(self, years: Years) -> int:
        """The most years of data that its assessment will get."""
        step = self.keys.data
        interval = self.keys.interval_years
        longest = years.history + max(years.feedback - 1, 0) // interval * interval - step.lag_years
        return min(longest, step.window_years or longest)

    def fitted_data(self, observed: FisheryData, regional: FisheryData) -> dict[str, FisheryData]:
        """The data for each fit, by the name of its area. regional: the observations as the
        procedure has them, before any pooling."""
        if self.sees_truth:
            return {ALL: observed}
        step = self.keys.data
        if not self.assessment:  # a rule on its own works in landings
            step = step.model_copy(update={"other_deaths": "hidden"})
        return prepare(regional, step, self.keys.structure)

    def assessed_layouts(self, stock: str) -> list[FisheryData]:
        """Empty data of the shapes that its assessments will get."""
        layout = self.design.layout(stock)
        return list(self.fitted_data(layout, available(layout, self.keys.data)).values())


def _checked_design(keys: Procedure, design: Design) -> Design:
    """The design with the procedure's surveys, once all that it names in the operating model is
    found."""
    require_known("species", keys.species or [], design.stocks, "species")
    for key in ("natural_mortality_per_year", "growth"):
        if isinstance(by_species := getattr(keys.told, key), dict):
            require_known(f"told.{key}", by_species, design.stocks, "species")
    for number, closure in enumerate(keys.closures, start=1):
        with under(f"closures[{number}]"):
            check_closure(design, closure)
    if not isinstance(design, MappedDesign):
        if keys.gear:
            raise InputError("gear: this operating model has no sizes; remove it")
        if keys.in_season != InSeason():
            raise InputError("in_season: only the seabed has tows to watch; remove it")
        if keys.surveys:
            raise InputError("surveys: only the seabed's can be changed; remove them")
        return design
    with under("gear"):
        design.check_gear(keys.gear_rules, keys.species or design.stocks)
    with under("surveys"):
        return design.resurveyed(keys.surveys)


def _check_diagnostics(keys: FitDiagnostics, assessment: Traits | None) -> None:
    if keys == FitDiagnostics():
        return
    if assessment is None or assessment.sees_truth:
        raise InputError("diagnostics: need an assessment that is fitted; add one, or remove them")
    if keys.residuals and "residuals" not in assessment.gives:
        raise InputError("diagnostics.residuals: this assessment gives none; remove it")


def _areas_shown(plan: Plan) -> dict[str, Area]:
    """A rule that names none gets the regions, unless the data redraw them."""
    traits = plan.rule_traits
    if traits is None:
        return {}
    if traits.advises_by_area and plan.keys.apportionment.by != "assessment":
        raise InputError("apportionment.by: each area's rule sets its own quota; remove this")
    if traits.areas is None:
        return {} if redrawing_keys(plan.keys.data) else plan.regions
    with under("rule"):
        return cut_up(plan.design, traits.areas) if traits.areas else {}


def _with_quotas(plan: Plan) -> list[str]:
    """The areas that have them."""
    if plan.rule_traits and plan.rule_traits.advises_by_area:
        return list(plan.areas)
    is_whole = plan.keys.apportionment.by == "none" or not plan.rule
    return [ALL] if is_whole and len(plan.regions) > 1 else list(plan.regions)


def _without_real_years(plan: Plan, stock: str, data: FisheryData) -> tuple[str, ...]:
    """A fitted history has landings and some surveys' tows, and no other data."""
    names = {
        survey.gear or survey.name
        for history in real_histories(plan.design)
        if history.stock == stock
        for survey in data.surveys
        if not any(name.partition(":")[0] in history.surveys for name in survey.sources)
        and not any(f"{survey.gear} ".startswith(f"{name} ") for name in history.surveys)
    }
    return tuple(sorted(names))


def _area_setups(plan: Plan, whole: Setup) -> dict[str, Setup]:
    """The setups for the areas that lie in one fit's ground."""
    design = plan.design
    assessed = assessed_regions(whole.data)
    found = {}
    portions = partial(design.layout_in, whole.stock) if isinstance(design, MappedDesign) else None
    for name, area in plan.areas.items():
        regions = set(area.region_shares)
        if area.cuts_regions and plan.keys.data.index == "geostatistical":
            raise InputError('data.index: only regions have a geostatistical index; use "survey"')
        seen = AreaData(area, whole.regional_data, plan.keys.data, portions)
        data = seen.pooled
        if regions <= assessed:
            found[name] = replace(
                whole,
                area=area,
                data=data,
                regional_data=seen.before_pooling,
                fits=1,
                without_real_years=_without_real_years(plan, whole.stock, data),
            )
        elif regions & assessed:
            raise InputError(
                f'structure: "{name}" lies in several regions, which are fitted apart; use '
                '"pooled", or cut it at their border'
            )
    return found


def _setups(plan: Plan, stock: str, layout: FisheryData) -> Iterator[Setup]:
    """A setup for each fit."""
    keys = plan.keys
    if keys.data.lag_years >= len(layout.years):
        raise InputError(
            f"data.lag_years: leaves none of the history's {len(layout.years)} years; lower it"
        )
    regional = available(layout, keys.data)
    with under("told"):
        regional = as_told(regional, keys.told, stock, plan.told_increments[stock])
    prepare(regional, keys.data, keys.structure)  # names must be right even if they go unused
    fits = plan.fitted_data(layout, regional)
    every_fleet = [
        fleet for name in plan.design.stocks for fleet in plan.design.layout(name).fleets
    ]
    for name, data in fits.items():
        if plan.rule and not data.fleets:
            raise InputError(
                f'data: "{name}" has no fleet to advise; keep one, or leave the region out with '
                "data.drop_regions"
            )
        setup = Setup(
            stock=stock,
            stocks=plan.design.stocks,
            gears=tuple(dict.fromkeys(fleet.gear for fleet in every_fleet)),
            data=data,
            regional_data=regional,
            procedure=keys,
            assessment=plan.assessment_traits,
            fits=len(fits),
            regions_in_f=plan.design.regions_in_full_f if plan.sees_truth else len(data.regions),
            without_real_years=_without_real_years(plan, stock, data),
            has_real_years=any(past.stock == stock for past in real_histories(plan.design)),
        )
        yield replace(setup, areas=_area_setups(plan, setup))


def _reviewed(plan: Plan, setup: Setup) -> Iterator[str]:
    """Warnings that start with a key of the procedure."""
    keys = plan.keys
    if plan.assessment:
        yield from plan.assessment.uniform("assessment").review(setup)
        if not plan.sees_truth:
            outcome = "it starts with the first managed year"
            yield from (f"assessment.{text}" for text in setup.lacking_real_years(outcome))
    if plan.rule:
        yield from plan.rule.uniform("rule").review(setup)
        if keys.apportionment.by.startswith("survey"):
            surveys = apportionment.chosen_surveys(keys.apportionment, setup.regional_data)
            if text := unsurveyed_ground(setup.regional_data, surveys):
                yield f"apportionment.by: {text}"
    is_shared_out = plan.rule_traits and plan.rule_traits.areas and len(setup.areas) > 1
    if is_shared_out and plan.assessment and not setup.data.surveys:
        raise InputError("rule: needs a survey to share the estimate among the areas; add one")


def plan_of(name: str, keys: Procedure, design: Design, files: Files) -> Plan:
    """Messages start with a key of the procedure."""
    design = _checked_design(keys, design)
    with under("assessment"):
        assessment = recipes.find("assessment", keys.assessment, files) if keys.assessment else None
    with under("rule"):
        rule = recipes.find("rule", keys.rule, files) if keys.rule else None
    layouts = {stock: design.layout(stock) for stock in keys.species or design.stocks}
    fished = {stock: layout for stock, layout in layouts.items() if layout.fleets}
    if (assessment or rule) and len(fished) < len(keys.species or [""]):
        raise InputError("species: no fleet catches what this procedure manages; add a fleet")
    assessment_traits = assessment.uniform("assessment").traits() if assessment else None
    if assessment_traits and assessment_traits.sees_truth and not design.can_project:
        assessment_traits = replace(assessment_traits, gives=())
    _check_diagnostics(keys.diagnostics, assessment_traits)
    with under("told"):
        increments = {stock: told_increment(keys.told, stock, files) for stock in layouts}
    any_layout = next(iter((fished or layouts).values()))
    plan = Plan(
        name=name,
        keys=keys,
        design=design,
        assessment=assessment,
        rule=rule,
        assessment_traits=assessment_traits,
        rule_traits=rule.uniform("rule").traits() if rule else None,
        stocks=tuple(fished) if assessment or rule else (),
        regions=design.areas(any_layout.regions),
        areas={},
        actions={},
        told_increments=increments,
        warnings=(),
    )
    plan = replace(plan, areas=_areas_shown(plan))
    warnings = list(cautions.of_procedure(keys))
    if isinstance(design, MappedDesign) and keys.in_season != InSeason():
        with under("in_season"):
            found = design.check_in_season(
                keys.in_season, keys.species or design.stocks, _with_quotas(plan)
            )
        warnings += [f"in_season.{warning}" for warning in found]
    warnings += idle_keys(keys, assessment_traits, plan.rule_traits, any_layout)
    for stock in plan.stocks:
        with under("apportionment"):
            apportionment.check(keys.apportionment, layouts[stock])
        for setup in _setups(plan, stock, layouts[stock]):
            warnings += _reviewed(plan, setup)
            for key, recipe in (("assessment", assessment), ("rule", rule)):
                if recipe and key not in plan.actions:
                    plan.actions[key] = recipe.uniform(key).describe(setup)
    return replace(plan, warnings=tuple(dict.fromkeys(warnings)))
