"""The seabed's faults, tried on the regional model with no noise."""

import numpy as np
import pytest

from fixtures.calm_regions import CALM
from fixtures.verdicts import overfishing
from worlds import REGIONAL, loop, whole

RULE = "procedures.managed.rule"
WEAK = {
    f"regional.stocks.{n}.recruitment": {"curve": "beverton-holt", "steepness": 0.5} for n in "NS"
}


def managed(changes, years=60):
    plain = {"only.procedures": ["managed"], "years.feedback": years, f"{RULE}.share": 1}
    return whole(loop(REGIONAL, CALM | plain | changes)["timeseries"])[12:]


def test_f40_leaves_forty_per_cent_of_the_unfished_stock():
    unfished, table = managed({f"{RULE}.share": 0}).iloc[-1], managed({})
    assert table["ssb_unfished"].iloc[-1] == pytest.approx(unfished["ssb"])
    assert table["ssb"].iloc[-1] == pytest.approx(0.4 * unfished["ssb"], rel=1e-3)
    assert table["f_equivalent"].iloc[-1] == pytest.approx(table["f"].iloc[-1], rel=2e-3)
    assert overfishing(managed({f"{RULE}.share": 0.98}, 9)) == 0
    assert overfishing(managed({f"{RULE}.share": 1.02}, 9)) == 1


def test_the_reference_points_follow_the_biology_and_not_the_history():
    found = []
    for north, south in ((0.05, 0.05), (0, 0), (1.5, 0.1)):
        history = {"regional.fleets.N.history_f": north, "regional.fleets.S.history_f": south}
        row = managed(WEAK | history | {"regional.movement": "unset"}, 1).iloc[0]
        found.append([row["f_reference"], row["ssb_reference"] / row["ssb_unfished"]])
    np.testing.assert_allclose(found, [[found[0][0], 0.2]] * 3, rtol=1e-6)


def test_no_constant_f_beats_fmsy():
    msy = WEAK | {f"{RULE}.reference.basis": "msy", "metrics.reference": "msy"}
    less, best, more = (managed(msy | {f"{RULE}.share": s}, 120).iloc[-1] for s in (0.85, 1, 1.15))
    assert max(less["catch"], more["catch"]) < best["catch"]
    assert best["catch"] == pytest.approx(best["catch_reference"], rel=0.005)


@pytest.mark.parametrize("cycle", [{}, {"closed_years": 2, "open_years": 2}])
def test_closures_count_for_what_they_protect(cycle):
    late = managed({"procedures.managed.closures": [{"areas": ["N"]} | cycle]})[-4:]
    share = (late["ssb"] / late["ssb_unfished"]).mean()
    assert late["spr"].to_numpy() == pytest.approx(share, abs=0.02 if cycle else 0.002)


def test_a_lognormal_recruitment_without_correction_counts_at_its_mean():
    noisy = {f"regional.stocks.{n}.recruitment.sd": 0.5 for n in "NS"}
    ratio = managed(noisy, 1)["ssb_unfished"] / managed({}, 1)["ssb_unfished"]
    assert ratio.item() == pytest.approx(np.exp(0.125))
