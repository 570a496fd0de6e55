import pytest

from spatialsim.api.countdown import Countdown

pytestmark = pytest.mark.unit


def counted_down(steps_taken):
    """A first stage of ten light steps, and a second of five that are six times as heavy. The very
    first step also compiles, for an hour. A unit of work takes ten seconds."""
    said, now = [], [0.0]
    countdown = Countdown(said.append, clock=lambda: now[0])
    stages = countdown.stage(steps=10, work=1), countdown.stage(steps=5, work=6)
    for stage, work, steps in zip(stages, (1, 6), steps_taken, strict=True):
        for _ in range(steps):
            stage("a step")
            now[0] += 10 * work + 3600 * (len(said) == 1)
    return [text.removeprefix("a step").removeprefix("; about ") for text in said]


def test_the_time_left_follows_the_work_left_and_ignores_compiling():
    said = counted_down(steps_taken=(10, 5))
    assert said[:5] == ["", "", "", "", "6 minutes left"]
    assert said[10:] == [f"{n} minutes left" for n in (5, 4, 3, 2)] + ["60 seconds left"]


def test_a_stage_may_end_early_or_late():
    assert counted_down(steps_taken=(6, 5))[6] == "5 minutes left"
    assert counted_down(steps_taken=(10, 8))[-1] == "60 seconds left"
