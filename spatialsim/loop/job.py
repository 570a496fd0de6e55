"""A scenario made ready to run: files read, plug-ins found, and every name checked."""

from dataclasses import dataclass

from spatialsim.assessment.perfect import PerfectKnowledge
from spatialsim.contracts import Design
from spatialsim.data.step import available, prepare
from spatialsim.errors import InputError, require_known
from spatialsim.loop import plugins
from spatialsim.loop.plugins import Recipe
from spatialsim.management import apportionment, cautions
from spatialsim.scenario.files import Files
from spatialsim.scenario.procedure import Procedure
from spatialsim.scenario.reading import Experiment, Variant, naming, under
from spatialsim.scenario.root import Scenario


@dataclass(frozen=True)
class Plan:
    """A procedure, with its plug-ins and the stocks that it manages."""

    name: str
    keys: Procedure
    assessment: Recipe | None
    rule: Recipe | None
    stocks: tuple[str, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    """All that a worker needs for the replicates of one scenario."""

    label: str
    scenario: Scenario
    design: Design
    plans: tuple[Plan, ...]

    @property
    def warnings(self) -> list[str]:
        return [
            *self.design.warnings,
            *cautions.of_metrics(self.scenario.metrics),
            *(f"procedures.{plan.name}.{text}" for plan in self.plans for text in plan.warnings),
        ]


def build_design(scenario: Scenario, files: Files) -> Design:
    if scenario.regional:
        from spatialsim.regional.design import RegionalDesign

        with under("regional"):
            return RegionalDesign(scenario, files)
    from spatialsim.seabed.design import SeabedDesign

    return SeabedDesign(scenario, files)


def build_jobs(experiment: Experiment) -> list[Job]:
    jobs = []
    for variant in experiment.variants:
        with naming(
            f"{experiment.path}, in {variant.label}" if variant.levels else experiment.path
        ):
            jobs.append(_job(variant, experiment.files))
    return jobs


def _job(variant: Variant, files: Files) -> Job:
    scenario, plans = variant.scenario, []
    design = build_design(scenario, files)
    for name, keys in scenario.chosen_procedures.items():
        with under(f"procedures.{name}"):
            plans.append(_plan(name, keys, design, files))
    return Job(variant.label, scenario, design, tuple(plans))


def _plan(name: str, keys: Procedure, design: Design, files: Files) -> Plan:
    require_known("species", keys.species or [], design.stocks, "species")
    for number, closure in enumerate(keys.closures, start=1):
        with under(f"closures[{number}]"):
            design.check_closure(closure)
    with under("assessment"):
        assessment = plugins.find("assessment", keys.assessment, files) if keys.assessment else None
    with under("rule"):
        rule = plugins.find("rule", keys.rule, files) if keys.rule else None
    layouts = {
        stock: design.layout(stock) for stock in keys.species or design.stocks if assessment or rule
    }
    stocks = tuple(stock for stock, layout in layouts.items() if layout.fleets)
    if layouts and len(stocks) < len(keys.species or [""]):
        raise InputError("species: no fleet catches what this procedure manages; add a fleet")
    warnings: list[str] = []
    for stock in stocks:
        method = assessment and assessment.build()
        with under("apportionment"):
            apportionment.check(keys.apportionment, layouts[stock])
        areas = prepare(available(layouts[stock], keys.data), keys.data, keys.structure)
        is_perfect = isinstance(method, PerfectKnowledge)
        regions = max(len(data.regions) for data in areas.values())
        warnings += cautions.of_procedure(
            keys,
            rule and rule.build(),
            areas=1 if is_perfect else len(areas),
            regions_summed=design.regions_in_full_f if is_perfect else regions,
            is_perfect=is_perfect,
        )
        for data in [] if is_perfect else areas.values():
            with under("assessment"):
                getattr(method, "check", lambda data: None)(data)
            with under("rule"):
                getattr(rule and rule.build(), "check", lambda *_: None)(
                    stock, data, bool(assessment)
                )
    return Plan(name, keys, assessment, rule, stocks, tuple(warnings))
