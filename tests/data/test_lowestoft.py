import numpy as np
import pytest

from spatialsim import InputError
from spatialsim.assessment.analysis.model_file import read_data

FILES = {
    "cn": "1 2\n2001 2003\n0 2\n1\n10 20 30\n0 0 0\n5 -1 5",
    "cw": "1 3\n2001 2003\n0 2\n2\n0.5 1.0 2.0",
    "sw": "1 4\n2001 2003\n0 3\n1\n0.4 0.9 1.9 9\n0.4 NA 1.9 9\n0.4 1.1 1.9 9",
    "mo": "1 6\n2001 2004\n0 2\n2\n0 0.5 1",
    "nm": "1 5\n2001 2004\n0 2\n5\n0.2\n0.2\n0.3\n0.4",
    "pf": "1 7\n2001 2004\n0 2\n3\n0.25",
    "pm": "1 8\n2001 2004\n0 2\n3\n0.5",
    "lf": "1 2\n2001 2003\n0 2\n2\n0 0.5 1",
    "dw": "1 2\n2001 2003\n0 2\n2\n0.5 0.8 0",
    "survey": "102\nSpring trawl\n2003 2004\n1 1 0.25 0.75\n1 3\n2 8 4 2\n0.5 1 1 1\n"
    "Eggs\n2001 2001\n1 1 0 0.5\n-1 -1\n1 70.5",
}
SAVED = {
    "plain": lambda text: text.encode(),
    "UTF-16 with tabs": lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
    "commas": lambda text: text.replace(" ", ",").replace("\n", ",,\n").encode("utf-8-sig"),
    "decimal commas": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
}


def folder(tmp_path, saved=SAVED["plain"], **changes):
    for name, text in (FILES | changes).items():
        if text:
            (tmp_path / f"{name}.dat".upper()).write_bytes(saved(f"A title\n{text}\n"))
    return read_data([tmp_path])


@pytest.mark.parametrize("saved", SAVED)
def test_every_file_and_short_form_gives_the_values_worked_by_hand(tmp_path, saved):
    data = folder(tmp_path, SAVED[saved])
    (catch,), (trawl, eggs) = data.fleets, data.surveys
    assert data.years.tolist() == [2001, 2002, 2003, 2004] and data.spawning_time == 0.25
    np.testing.assert_allclose(catch.total, [85, 0, np.nan, np.nan])
    np.testing.assert_allclose(catch.landings[0], 20 * (1 - 0.5 * 0.8) + 60)
    np.testing.assert_allclose(data.natural_mortality[:, 0, 1], [0.2, 0.2, 0.3, 0.4])
    later_deaths = np.exp(-0.25 * data.natural_mortality[:, 0, 1])
    np.testing.assert_allclose(data.spawning_weight[:, 0, 1], [0.9, 1, 1.1, 1.1] * later_deaths)
    np.testing.assert_allclose(trawl.total, [np.nan, np.nan, 7, 6])
    np.testing.assert_allclose(trawl.ages.proportions[2], np.array([0, 4, 3]) / 7)
    assert (trawl.timing, trawl.age_range, trawl.units) == (0.5, (2, 3), "numbers")
    assert eggs.total[0] == 70.5 and eggs.weight[0].tolist() == [0, 0.45, 1.9]
    assert "a CV of 0.1" in data.notes[0] and "CN.DAT as catch numbers" in data.readings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nm": None}, "has no nm.dat, with natural mortality"),
        (
            {"cn": FILES["cn"].removesuffix("\n5 -1 5")},
            "CN.DAT, line 7: the file ends before a row",
        ),
        ({"cn": FILES["cn"].replace("0 0 0", "0 0")}, "line 7: has 2 numbers, and needs 3"),
        ({"mo": FILES["mo"].replace("0.5 1", "50 100")}, "give proportions"),
        ({"cw": "1 3\n2001 2003\n1 2\n2\n1 2"}, "nothing for age 0"),
    ],
)
def test_a_bad_file_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        folder(tmp_path, **changes)
