"""A guess at the memory that a worker will need. It runs nothing."""

from spatialsim.contracts.models import real_histories
from spatialsim.contracts.plugins import Timed
from spatialsim.loop.job import Job

PYTHON_BYTES = 3.5e8  # with its libraries
JAX_BYTES = 2e8
MODEL_BYTES = 1e8  # for each one that is compiled
HISTORY_BYTES = 2e8  # for a posterior, and the code that reads it


def _bytes_for(job: Job) -> float:
    fitted_models = {
        (plan.keys.assessment.model_dump_json(), plan.keys.structure)
        for plan in job.plans
        if plan.keys.assessment and plan.assessment and isinstance(plan.assessment.build(), Timed)
    }
    assessing = JAX_BYTES + MODEL_BYTES * len(fitted_models) if fitted_models else 0
    history = HISTORY_BYTES if real_histories(job.design) else 0
    return PYTHON_BYTES + history + job.design.expected_bytes(len(job.plans)) + assessing


def worker_bytes(jobs: list[Job]) -> float:
    """A worker's memory, for the scenario that needs the most."""
    return max(map(_bytes_for, jobs))
