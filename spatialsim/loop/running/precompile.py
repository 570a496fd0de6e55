"""Work that only fills the caches, so that workers compile different things at the same time."""

import importlib
from contextlib import suppress

from spatialsim.contracts.plugins import Compiled
from spatialsim.loop.job import Job
from spatialsim.loop.planning.plan import Plan
from spatialsim.loop.plugins.recipes import registered
from spatialsim.loop.running.workers import Call
from spatialsim.scenario.root import Scenario
from spatialsim_kernels import Backend

# The slow ones, in groups that share their parts. A replicate reaches the rest first.
KERNEL_GROUPS = (
    ("scan_cells", "cut_round"),
    ("tow_round",),
    ("sweep_rows",),
    ("read_cells", "gather"),
)


def _compile_kernels(_: Backend, precision: str, names: tuple[str, ...]) -> None:
    from spatialsim_kernels.cpu.ahead import compile_ahead

    compile_ahead(names, precision)


def of_kernels(precision: str) -> list[Call]:
    """Calls that compile the kernels, unless they are stored already."""
    import spatialsim_kernels.cpu.device  # noqa: F401
    from spatialsim_kernels.cpu.compiling import is_stored

    return [
        Call(f"compiling {names[0]}", _compile_kernels, precision, (names,))
        for names in KERNEL_GROUPS
        if not is_stored(names[0])
    ]


def _import(_: Backend, modules: tuple[str, ...], assessments: set[str]) -> None:
    """A registered assessment may list the modules that are slow to load as its `slow_imports`."""
    for name in modules:
        importlib.import_module(name)
    for method in assessments & registered("assessment").keys():
        for name in getattr(registered("assessment")[method].load(), "slow_imports", ()):
            importlib.import_module(name)


def of_imports(scenario: Scenario) -> Call:
    assessments = {
        procedure.assessment.method
        for procedure in scenario.chosen_procedures.values()
        if procedure.assessment
    }
    modules = (
        "spatialsim.loop.running.histories",
        f"spatialsim.{'seabed' if scenario.seabed else 'regional'}.design",
    )
    return Call("importing", _import, modules, (assessments,))


def _compile_model(_: Backend, job: Job, number: int) -> None:
    plan = job.plans[number]
    assert plan.assessment
    for stock in plan.stocks:
        for data in plan.assessed_layouts(stock):
            method = plan.assessment.build()
            method.reserve_years(plan.longest_series(job.scenario.years))
            with suppress(Exception):  # the fit itself will say what is wrong
                method.compile_for(data)


def _compiles(plan: Plan) -> bool:
    return plan.assessment is not None and isinstance(plan.assessment.build(), Compiled)


def of_models(job: Job) -> list[Call]:
    """The last first, since a replicate begins with the first."""
    wanted = [n for n, plan in enumerate(job.plans) if _compiles(plan)]
    return [Call(f"compiling {job.plans[n].name}", _compile_model, job, (n,)) for n in wanted[::-1]]
