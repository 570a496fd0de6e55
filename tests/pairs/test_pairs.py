"""Features in pairs. A slice runs by default; SPATIALSIM_PAIRS=all runs the whole."""

import os

import pytest

import spatialsim
from pairs import features, laws
from spatialsim.api.running import check

SEED = int(os.environ.get("SPATIALSIM_PAIRS_SEED", 1))
CHOICES = dict(enumerate(features.covering(SEED)))
if os.environ.get("SPATIALSIM_PAIRS") != "all":
    CHOICES = features.SLICE
each_choice = pytest.mark.parametrize("choice", CHOICES.values(), ids=map(str, CHOICES))


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    return tmp_path_factory.mktemp("fits")


def test_the_whole_has_every_pair():
    choices = [*features.covering(SEED), *features.refused()]
    assert set().union(*map(features.pairs_of, choices)) == features.every_pair()


def test_the_slice_has_every_assessment_and_rule():
    for name in ("assessment", "rule"):
        assert {choice[name] for choice in features.SLICE.values()} == set(features.FEATURES[name])


@pytest.mark.parametrize("choice", features.refused())
def test_what_cannot_run_is_refused_by_check(choice, tmp_path):
    with pytest.raises(spatialsim.InputError, match=r"procedures\.tried"):
        check(spatialsim.load(laws.written(features.scenario_of(choice), tmp_path / "s.toml")))


@each_choice
def test_a_noisy_world_keeps_the_laws(choice, tmp_path, fits):
    print(choice)
    laws.hold_a_noisy_world_to_the_laws(choice, tmp_path, fits)


@each_choice
def test_a_quiet_world_keeps_the_laws(choice, tmp_path):
    print(choice)
    laws.hold_a_quiet_world_to_the_laws(choice, tmp_path)
