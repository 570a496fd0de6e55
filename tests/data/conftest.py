import pytest

from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.stations import read_stations
from spatialsim.scenario.seabed.tables import SurveyTable


@pytest.fixture
def read(tmp_path):
    def read(table, **keys):
        table.to_csv(tmp_path / "s.csv", index=False)
        return read_stations(tmp_path / "s.csv", Plane("local", "local"), (), SurveyTable(**keys))

    return read
