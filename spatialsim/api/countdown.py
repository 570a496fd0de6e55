"""The progress of a long fit, with the time that it has left."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from spatialsim.wording import duration

SLOW_STEPS = 2  # the first ones compile, so they say nothing of the pace
FEWEST_TIMED_STEPS = 2


@dataclass(eq=False)
class _Stage:
    steps: int
    work: float
    begun: int = 0


class Countdown:
    """Stages are listed first, in their order. The work that is done sets the pace for the rest."""

    def __init__(
        self, say: Callable[[str], None], clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._say = say
        self._clock = clock
        self._stages: list[_Stage] = []
        self._steps: list[tuple[float, float]] = []  # when each began, and its work

    def stage(self, steps: int, work: float) -> Callable[[str], None]:
        """What to call as each of its steps begins. steps: how many it usually takes. work: that of
        one step, in any unit that the stages share."""
        stage = _Stage(steps, work)
        self._stages.append(stage)
        return partial(self._begin, stage)

    def _begin(self, stage: _Stage, text: str) -> None:
        now = self._clock()
        later = self._stages[self._stages.index(stage) + 1 :]
        ahead = max(stage.steps - stage.begun, 1) * stage.work
        ahead += sum(each.steps * each.work for each in later)
        timed = self._steps[SLOW_STEPS:]
        if len(timed) >= FEWEST_TIMED_STEPS and ahead:
            pace = (now - timed[0][0]) / sum(work for _, work in timed)
            text += f"; about {duration(pace * ahead)} left"
        self._say(text)
        stage.begun += 1
        self._steps.append((now, stage.work))
