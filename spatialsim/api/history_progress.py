"""The stages of a history's fit, and how much work each usually is."""

from collections.abc import Callable, Sequence

from spatialsim.api.countdown import Countdown
from spatialsim.api.history_refits import spans_of
from spatialsim.conditioning.history.stages import coarse_knots, has_two_stages
from spatialsim.seabed.real_data import RealData

COLD_STEPS = 13
STEPS_WITH_A_CURVE = 40  # of a fit that starts unfished, and so is made several times
WARM_STEPS = 9
KNOTS_THAT_DOUBLE_A_ROUND = 40


class HistoryProgress:
    """Each attribute is a stage, to call with the words for each step as it begins. Work is counted
    in rounds on the coarse knots."""

    def __init__(
        self, real: RealData, origins: Sequence[int], workers: int, say: Callable[[str], None]
    ) -> None:
        history = real.history
        coarse = coarse_knots(history, real.knots)
        is_refined = has_two_stages(history, real.knots)
        knots = min(real.knots, len(history.ground.area)) if is_refined else coarse
        final_round = (KNOTS_THAT_DOUBLE_A_ROUND + knots) / (KNOTS_THAT_DOUBLE_A_ROUND + coarse)
        cold_steps = STEPS_WITH_A_CURVE if history.stock_recruit else COLD_STEPS
        peels, asked = spans_of(history, origins)
        blind_fits = len({*peels, *asked})
        waited_for = blind_fits if workers == 1 else (blind_fits - len(peels)) / workers

        countdown = Countdown(say)
        self.coarse = countdown.stage(steps=cold_steps, work=1)
        self.final = countdown.stage(steps=WARM_STEPS if is_refined else 0, work=final_round)
        self.drawing = countdown.stage(steps=1, work=2 * final_round)
        self.tables = countdown.stage(steps=1, work=5)
        self.priors = countdown.stage(steps=1, work=0 if is_refined and workers > 1 else 15)
        self.blind = countdown.stage(blind_fits, work=cold_steps * waited_for / max(blind_fits, 1))
        self.report = countdown.stage(steps=1, work=3)
