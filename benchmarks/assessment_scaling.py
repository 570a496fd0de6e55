"""A gradient against the number of years, and a fit of six regions, on one core."""

import time
from pathlib import Path

from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.engine.laplace import LaplacePoint
from spatialsim.loop.running.workers import one_thread
from spatialsim.regional.design import RegionalDesign
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.root import Scenario
from spatialsim.streams import Streams

MOVEMENT = {"preset": "neighbours", "rate": 0.1}


def simulated(regions, years):
    names = [f"r{n}" for n in range(regions)]
    stock = {"recruitment": {"mean": 20_000, "sd": 0.8}, "numbers_variation": {"sd": 0.3}}
    regional = {
        "regions": names,
        "ages": 10,
        "biology": {"life_history": "medium"},
        "stocks": dict.fromkeys(names, stock),
        "fleets": {name: {"selectivity": {"a50": 3}, "history_f": 0.2} for name in names},
        "surveys": {name: {"selectivity": {"a50": 2}} for name in names},
    } | ({"movement": MOVEMENT} if regions > 1 else {})
    scenario = Scenario(years={"history": years}, regional=regional)
    model = RegionalDesign(scenario, Files(Path())).start(Streams(1, 1))
    for _ in range(years):
        model.advance()
    return model.observations()


def gradient_seconds(years):
    problem = Problem(AgeOptions(), simulated(1, years))
    objective, free = problem.objective(), problem.parameters.values[problem.parameters.free]
    point, seconds = objective.at(free, LaplacePoint(free, 0, problem.latent)), []
    for _ in range(20):
        start = time.perf_counter()
        objective.gradient(objective.at(free, point))
        seconds.append(time.perf_counter() - start)
    return min(seconds)


if __name__ == "__main__":
    one_thread()
    short, long = gradient_seconds(30), gradient_seconds(300)
    print(f"a gradient: {1000 * short:.1f} ms for 30 years, {1000 * long:.1f} ms for 300")
    data = simulated(6, 30)
    for label in ("first", "compiled"):
        start = time.perf_counter()
        fit = Problem(AgeOptions(movement=MOVEMENT), data).solve(hessian=False)
        print(
            f"six regions, {label}: {time.perf_counter() - start:.1f} s; converged: {fit.converged}"
        )
