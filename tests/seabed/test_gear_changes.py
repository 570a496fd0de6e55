import numpy as np
import pytest

from fixtures.seabed_keys import GEAR
from spatialsim import InputError
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.data.fishery.step import prepare
from spatialsim.scenario.management.procedure import DataStep, Reference
from worlds import SEABED, simulate, whole

SMALL, LARGE = {"l50_mm": 60, "l95_mm": 80}, {"l50_mm": 105, "l95_mm": 120}
BLOCKS = [SMALL, LARGE | {"first_year": 4}]
SURVEY = "seabed.surveys.survey.catches.scallop.selectivity"


def with_gear(selectivity):
    return simulate(SEABED, {f"{GEAR}.selectivity": selectivity, SURVEY: selectivity})


def test_each_block_fishes_as_that_gear_alone_does_and_assessments_are_told():
    changing, small, large = map(with_gear, (BLOCKS, SMALL, LARGE))
    columns = ["ssb", "catch", "tows", "exploitable_biomass"]
    assert whole(changing.truth())[columns][:3].equals(whole(small.truth())[columns][:3])
    last = whole(changing.truth()).iloc[-1]
    assert last["f_exploitable"] == pytest.approx(0.3, rel=0.01)
    levels = [model.reference_levels("scallop", Reference())["all"] for model in (changing, large)]
    assert levels[0] == pytest.approx(levels[1])

    data = prepare(changing.observations("scallop"), DataStep(), "pooled")["all"]
    is_small = data.size_biology.lengths_mm < 80
    for series in (*data.fleets, *data.surveys):
        shares = series.sizes.proportions @ is_small
        assert shares[:3].min() > 0.05 and shares[3:].max() < 0.02
    blocks = Problem(AgeOptions(), data).structure.blocks
    years = [data.years[block.users.any(axis=1)].tolist() for block in blocks]
    assert years == [[1, 2, 3], [4, 5, 6]] * 2 and np.sum([b.users for b in blocks], 0).max() == 1


@pytest.mark.parametrize("blocks", [[SMALL, LARGE], BLOCKS[::-1], [*BLOCKS, BLOCKS[1]]])
def test_blocks_out_of_order_are_refused(blocks):
    with pytest.raises(InputError, match="selectivity: give the first block no first_year"):
        with_gear(blocks)
