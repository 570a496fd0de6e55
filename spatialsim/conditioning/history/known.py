"""What a fit is told, from an assessment's data."""

import numpy as np

from spatialsim.conditioning.history.groups import Catches
from spatialsim.conditioning.history.model import History, Priors
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.seabed import SurveyStations


def history_of(data: FisheryData, stations: SurveyStations, efficiency_log_sd: float) -> History:
    """Landings are by the data's own regions, and ground that is in none of them is left out."""
    assert data.ground and data.size_biology
    area_of_place = data.region_of_places()
    stations = stations.only(area_of_place[stations.place] >= 0)
    landings_t = np.zeros((len(data.regions), len(data.years)))
    for fleet in data.fleets:
        landings_t[data.regions.index(fleet.region)] += fleet.landings
    return History(
        years=data.years,
        ground=data.ground,
        biology=data.size_biology,
        landings_kg=1000 * landings_t,
        area_of_place=area_of_place,
        catches=Catches(
            place=stations.place,
            year=stations.year - data.years[0],
            area=stations.area,
            total=stations.total,
            counts=stations.counts,
            classes=np.eye(stations.counts.shape[1]),
        ),
        caught=stations.caught,
        survey_step=stations.step,
        priors=Priors(efficiency_log_sd=efficiency_log_sd),
    )
