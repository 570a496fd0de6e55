"""Every earlier spelling of a key goes on working."""

import pytest

import spatialsim
from spatialsim.loop.plugins.recipes import registered
from spatialsim.scenario.section import Section
from spatialsim.scenario.spellings import ALIASES
from worlds import ROOT, SEABED, loop

pytestmark = pytest.mark.unit

SMALL = ROOT / "docs/examples/small.toml"
RECRUITMENT = "regional.stocks.fish.recruitment"
CATCH = "seabed.fleets.dredge.catches.scallop"


def sections(kind=Section):
    return {kind}.union(*map(sections, kind.__subclasses__()))


def test_each_alias_leads_to_a_key_of_its_table():
    spatialsim.load(SMALL)
    for kind in ("assessment", "rule"):
        for point in registered(kind).values():
            point.load()
    by_name = {section.__name__: section for section in sections()}
    for name, aliases in ALIASES.items():
        fields = by_name[name].model_fields
        assert all(new in fields and old not in fields for old, new in aliases.items())


def test_either_spelling_replaces_the_other_and_draws_the_same_values():
    drawn = {"distribution": "uniform", "low": 0.2, "high": 0.9}
    old, new = (
        loop(SMALL, {f"{RECRUITMENT}.{sd}": drawn, f"{RECRUITMENT}.{correlation}": drawn})
        for sd, correlation in (("sd", "year_correlation"), ("innovation_sd", "time_correlation"))
    )
    assert old["timeseries"].equals(new["timeseries"])
    assert not old["timeseries"].equals(loop(SMALL)["timeseries"])


def test_a_message_names_the_key_as_it_was_spelled():
    with pytest.raises(spatialsim.InputError, match=r"recruitment\.sd: is -1"):
        spatialsim.load(SMALL, {f"{RECRUITMENT}.sd": -1})
    with pytest.raises(spatialsim.InputError, match="sd: is an earlier spelling of innovation_sd"):
        spatialsim.load(SMALL, {RECRUITMENT: {"sd": 1, "innovation_sd": 2}})


def test_plug_ins_and_manifests_still_have_the_earlier_spelling(tmp_path):
    scenario = spatialsim.load(SEABED, {f"{CATCH}.min_size_mm": 80}).scenario
    assert scenario.seabed.fleets["dredge"].catches["scallop"].minimum_size_mm == 80
    manifest = spatialsim.run(SMALL, tmp_path, workers=1, quiet=True).manifest
    assert manifest["scenario"]["regional"]["stocks"]["fish"]["recruitment"]["sd"] == 0.5
