"""Fitting from an earlier fit's values, with a neutral start to fall back on."""

import copy
from typing import Any

from spatialsim.arrays import Array
from spatialsim.assessment.engine.chain import Chain
from spatialsim.assessment.engine.laplace import Laplace
from spatialsim.assessment.engine.parameters import Parameters
from spatialsim.assessment.engine.solution import Solution, solve
from spatialsim.assessment.options import Controlled


def solve_again(
    chain: Chain,
    inputs: Any,
    parameters: Parameters,
    states: Array,
    options: Controlled,
    previous: Solution | None,
) -> Solution:
    strict = options.convergence == "strict"
    if previous is not None:
        carried = copy.deepcopy(parameters)
        carried.carry_over(previous.named)
        if (solution := solve(Laplace(chain, inputs, carried), states, strict)).converged:
            return solution
    return solve(Laplace(chain, inputs, parameters), states, strict)
