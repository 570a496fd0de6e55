"""On a bed with no noise, the long run of the simulator is the test of its reference points."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import spatialsim
from fixtures.verdicts import overfishing
from spatialsim.scenario.management.procedure import Reference
from worlds import PLAIN_BED, loop, simulate, whole

SPECIES, FLEET = "seabed.species.scallop", "seabed.fleets.dredge"
GEAR, RULE = f"{FLEET}.catches.scallop", "procedures.perfect.rule"
NARROW_WEST = {"seabed.regions.West.polygon": [[-1, -1], [600, -1], [600, 2001], [-1, 2001]]}
ANYWHERE = {"procedures.perfect.apportionment.by": "none"}


def managed(*changes):
    table = whole(
        loop(PLAIN_BED, {k: v for each in changes for k, v in each.items()})["timeseries"]
    )
    return table[table["advice"].notna()]


def levels(changes, reference=None):
    return simulate(PLAIN_BED, changes, 0).yardstick("scallop", reference or Reference())["all"]


def test_f40_leaves_forty_per_cent_whatever_the_ages_and_just_under_it_never_overfishes():
    few, many = (managed({f"{SPECIES}.ages": ages, f"{RULE}.share": 0.98}) for ages in (4, 40))
    for name in ("ssb", "f", "spr", "f_reference", "ssb_reference"):
        np.testing.assert_allclose(few[name], many[name], rtol=2e-3)
    last = few.iloc[-1]
    assert last["ssb_unfished"] == pytest.approx(959, abs=0.5)
    assert last["ssb"] / 959 == pytest.approx(0.405, abs=0.002) and overfishing(few) == 0
    assert last["f"] == pytest.approx(0.98 * last["f_reference"], rel=0.005)


def test_the_reference_points_follow_the_biology_and_not_the_history():
    weak = {f"{SPECIES}.recruitment.steepness": 0.5}
    light, none, heavy = (levels(weak | {f"{GEAR}.history_f": f}) for f in (0.05, 0, 0.8))
    assert light == pytest.approx(none) and light == pytest.approx(heavy)
    assert light.f == pytest.approx(0.16, abs=0.003) and light.ssb == pytest.approx(
        0.2 * 958.8, 1e-3
    )
    assert levels(weak, Reference(basis="msy")).catch == pytest.approx(28.5, abs=0.05)


def test_a_closure_counts_for_what_it_protects():
    closed = {"procedures.perfect.closures": [{"areas": ["West"]}]}
    catch = {RULE: {"method": "constant-catch", "catch_t": 40.5}}
    table = managed(NARROW_WEST, ANYWHERE, closed, catch)
    assert table["ssb"].min() > 0.42 * 959 and overfishing(table) == 0
    assert (table["f"] > table["f_reference"]).mean() > 0.4  # so F itself would misjudge it


def test_f40_leaves_forty_per_cent_when_one_regions_quota_has_a_shorter_season():
    closed = {"procedures.perfect.closures": [{"areas": ["East"], "months": [1, 2, 3, 4, 5, 6]}]}
    last = managed(NARROW_WEST, closed, {"procedures.perfect.apportionment.by": "assessment"})[-1:]
    assert (last["ssb"] / last["ssb_unfished"]).item() == pytest.approx(0.4, abs=0.01)


def test_a_rotation_is_judged_by_its_cycle_and_targeting_by_what_it_takes():
    turns = [
        {"areas": [area], "first_year": year, "closed_years": 3, "open_years": 3}
        for area, year in (("West", 21), ("East", 24))
    ]
    targeted = {"seabed.depletion": "cell", f"{FLEET}.targeting.power": 3}
    for changes in ({"procedures.perfect.closures": turns}, targeted):
        late = managed(changes, ANYWHERE, {f"{RULE}.share": 1.3, "years.feedback": 42})[-6:]
        assert late["spr"].to_numpy() == pytest.approx(late["ssb"].mean() / 958.8, abs=0.005)
        assert overfishing(late) == 1


@st.composite
def fisheries(draw, steepness=(0.6, 0.8, 1)):
    """Lives are short, so that thirty years are the long run."""
    first_month, l50 = draw(st.integers(0, 11)), draw(st.integers(60, 90))
    months = [(first_month + n) % 12 + 1 for n in range(draw(st.integers(1, 12)))]
    closures = [[], [{"areas": ["West"]}], [{"areas": ["West", "East"], "months": [4, 5, 6]}]]
    return (
        NARROW_WEST
        | ANYWHERE
        | {
            "years": {"history": 1, "feedback": 35},
            "seabed.steps_per_year": draw(st.sampled_from([2, 4, 6])),
            "seabed.closures": draw(st.sampled_from(closures[: 2 + (9 in months)])),
            "seabed.ground.cell_area_m2": 400,
            SPECIES: {
                "sizes": 12,
                "ages": draw(st.integers(2, 8)),
                "growth": {"k_per_year": draw(st.floats(0.3, 0.8))},
                "natural_mortality_per_year": draw(st.floats(0.25, 0.5)),
                "recruitment": {
                    "steepness": draw(st.sampled_from(steepness)),
                    "spawning_month": draw(st.integers(1, 12)),
                    "months": draw(st.sampled_from([[3], [7, 8, 9, 10]])),
                },
            },
            f"{FLEET}.months": months,
            GEAR: {
                "selectivity": {"l50_mm": l50, "l95_mm": l50 + 20},
                "min_size_mm": draw(st.sampled_from([0, 85])),
                "discard_mortality": draw(st.sampled_from([0, 0.6])),
                "incidental_mortality": draw(st.sampled_from([0, 0.1])),
            },
        }
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(fisheries(), st.sampled_from([50, 60]))
def test_fx_leaves_x_per_cent(fishery, percent):
    last = managed(fishery, {f"{RULE}.reference.spr_percent": percent}).iloc[-1]
    steepness, share = (
        fishery[SPECIES]["recruitment"]["steepness"],
        last["ssb"] / last["ssb_unfished"],
    )
    recruits = 4 * steepness * share / (1 - steepness + (5 * steepness - 1) * share)
    assert 100 * share / recruits == pytest.approx(percent, abs=0.5)
    assert 100 * last["spr"] == pytest.approx(percent, abs=0.5)


@pytest.mark.slow
@settings(max_examples=4)
@given(fisheries(steepness=(0.5, 0.7)))
def test_no_constant_f_beats_fmsy(fishery):
    msy = {f"{RULE}.reference.basis": "msy", "metrics.reference": "msy", "years.feedback": 50}
    less, best, more = (managed(fishery, msy, {f"{RULE}.share": s}).iloc[-1] for s in (0.8, 1, 1.2))
    assert max(less["catch"], more["catch"]) < 1.01 * best["catch"]
    if not fishery["seabed.closures"]:
        assert best["catch"] == pytest.approx(best["catch_reference"], rel=0.01)


@pytest.mark.slow
@settings(max_examples=8)
@given(fisheries(steepness=(1,)), st.floats(0.15, 0.8))
def test_the_long_run_is_overfishing_just_when_ssb_is_under_the_share(fishery, f):
    table = managed(fishery, {f"{RULE}.f": f})[-3:]
    share = table["ssb"].iloc[-1] / table["ssb_unfished"].iloc[-1]
    assert table["spr"].iloc[-1] == pytest.approx(share, abs=0.005)
    assume(abs(share - 0.4) > 0.005)
    assert overfishing(table) == (share < 0.4)


def test_two_gears_two_growths_and_local_larvae_settle_at_the_reference_levels(tmp_path):
    (tmp_path / "d.csv").write_text("x_m,y_m,z\n0,0,20\n0,2000,20\n2000,0,80\n2000,2000,80\n")
    small = {"efficiency": 0.3, "selectivity": {"l50_mm": 60, "l95_mm": 70}, "history_f": 0.05}
    last = managed(
        {
            "seabed.ground.depth": {"file": str(tmp_path / "d.csv"), "column": "z"},
            f"{SPECIES}.deep_growth": [{"deeper_than_m": 50, "linf_mm": 120, "k_per_year": 0.3}],
            f"{SPECIES}.natural_mortality_per_year": 0.3,
            f"{SPECIES}.recruitment": {"steepness": 0.7, "dispersal_km": 0.5},
            "seabed.fleets.rake": {"months": [8], "targeting": {"power": 0}},
            "seabed.fleets.rake.catches.scallop": small,
            "procedures.perfect.apportionment.by": "assessment",
        }
    ).iloc[-1]
    assert last["spr"] == pytest.approx(0.4, abs=0.005)
    assert last["ssb"] == pytest.approx(last["ssb_reference"], rel=0.01)
    assert last["catch"] == pytest.approx(last["catch_reference"], rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({f"{SPECIES}.recruitment.steepness": 0.3}, "F40% would wipe the stock out"),
        ({f"{GEAR}.selectivity": {"l50_mm": 148, "l95_mm": 149}}, "no F up to 10 reaches F40%"),
    ],
)
def test_a_reference_point_that_cannot_mean_what_it_should_is_a_warning(changes, words):
    assert words in spatialsim.start(spatialsim.load(PLAIN_BED, changes)).design.warnings[0]
