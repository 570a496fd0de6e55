"""A user's own operating model in the loop, held to the closed forms of Schaefer's model."""

import numpy as np
import pytest

import spatialsim
from spatialsim.api.running import check
from worlds import loop, whole

GROWTH, CAPACITY = 0.4, 10_000.0


class Schaefer:
    def __init__(self, noise=0.0, shares=(1.0,)):
        self.noise, self.capacity = noise, CAPACITY * np.array(shares)
        self.regions = [f"R{n}" for n in range(len(shares))]
        self.surveys = {"trawl": {"cv": 0.05, "catchability": 0.5}}
        self.biomass = self.unfished_ssb = self.capacity
        self.reference_ssb, self.reference_f = self.capacity / 2, [GROWTH / 2] * len(shares)

    def advance(self, year, catch, random):
        biomass = self.biomass
        wanted = (0.35 if year < 12 else 0.1) * biomass if catch is None else catch
        catch = np.minimum(wanted, 0.9 * biomass)
        luck, error = np.exp(self.noise * random.standard_normal((2, len(biomass))))
        self.biomass = biomass + luck * GROWTH * biomass * (1 - biomass / self.capacity) - catch
        indices = {"trawl": 0.5 * biomass * error}
        return spatialsim.SimulatedYear(
            ssb=biomass, catch=catch, f=catch / biomass, indices=indices
        )


def scenario(rule, feedback=60, procedure=None, **options):
    return {
        "years": {"history": 20, "feedback": feedback},
        "operating_model": {"method": options.pop("method", Schaefer), **options},
        "procedures": {"mine": {"rule": rule, **(procedure or {})}},
    }


AT_FMSY = {"method": "exploitation-rate", "rate": GROWTH / 2}


@pytest.mark.parametrize("shares", [(1.0,), (0.25, 0.75)])
def test_fishing_at_fmsy_leads_to_msy(shares):
    given = scenario(AT_FMSY, procedure={"apportionment": {"by": "survey"}}, shares=shares)
    table = loop(given)["timeseries"]
    last = whole(table).iloc[-1]
    assert last["catch"] == pytest.approx(GROWTH * CAPACITY / 4, rel=1e-3)
    assert [last["ssb"], last["ssb_reference"]] == pytest.approx([CAPACITY / 2] * 2, rel=1e-3)
    assert last["ssb_unfished_dynamic"] == pytest.approx(CAPACITY)
    assert whole(table, "R0")["catch"].iloc[-1] == pytest.approx(1000 * shares[0], rel=1e-3)


def test_a_built_in_assessment_fits_its_data():
    rule = {"method": "constant-f", "reference": {"basis": "msy"}}
    assessed = {"assessment": {"method": "surplus-production"}}
    tables = loop(scenario(rule, feedback=1, procedure=assessed, noise=0.03))
    truth = whole(tables["timeseries"])
    assert tables["fits"]["ssb"][0] == pytest.approx(truth["ssb"][19], rel=0.1)
    assert truth["f"].iloc[-1] == pytest.approx(GROWTH / 2, rel=0.2)


def test_procedures_meet_the_same_luck_and_the_report_judges_them(tmp_path):
    given = scenario(AT_FMSY, feedback=10, noise=0.3)
    given["procedures"] |= {
        "twin": {"rule": AT_FMSY},
        "greedy": {"rule": {"method": "constant-catch", "catch_t": 3000}},
    }
    given["objectives"] = {"safe": {"metric": "p_below_limit", "at_most": 0.2}}
    results = spatialsim.run(given, tmp_path, replicates=4, workers=1, quiet=True)
    ssb = whole(results.timeseries).pivot(index=["replicate", "year"], columns="procedure")["ssb"]
    assert ssb["mine"].tolist() == ssb["twin"].tolist() and ssb["mine"][1][20] != ssb["mine"][2][20]
    metrics = whole(results.metrics).set_index(["procedure", "metric"])["value"]
    assert metrics["greedy", "p_overfishing"] == 1 and metrics["greedy", "p_shortfall"] > 0.5
    assert metrics["greedy", "p_below_limit"] > 0.5 > metrics["mine", "p_below_limit"]
    assert "greedy" in (tmp_path / "report.html").read_text("utf-8")


class Negative(Schaefer):
    def advance(self, year, catch, random):
        return spatialsim.SimulatedYear(ssb=-1, catch=0, f=0)


class Forgetful(Schaefer):
    def advance(self, year, catch, random):
        super().advance(year, catch, random)


class Undescribed:
    def advance(self, year, catch, random):
        return spatialsim.SimulatedYear(ssb=1, catch=0, f=0)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (scenario(AT_FMSY, method=Negative), "in 1.*ssb is -1"),
        (scenario(AT_FMSY, method=Forgetful), "return a SimulatedYear"),
        (scenario(AT_FMSY, method=Undescribed), "unfished_ssb"),
        (scenario(AT_FMSY, colour="red"), "colour"),
        (scenario(AT_FMSY, procedure={"closures": [{"areas": ["R0"]}]}), "no closures"),
        (
            scenario(
                {"method": "constant-f"}, procedure={"assessment": {"method": "perfect-knowledge"}}
            ),
            "procedures.mine",
        ),
    ],
)
def test_check_refuses_what_cannot_run(given, words):
    with pytest.raises(spatialsim.InputError, match=words):
        check(spatialsim.load(given))
