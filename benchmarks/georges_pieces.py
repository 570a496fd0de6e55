"""What each piece of georges-history changes, and its forecast of HabCam in 2020.

python benchmarks/georges_pieces.py pieces DATA CASA [KNOTS]   DATA: the converter's folder
python benchmarks/georges_pieces.py forecast RUN DATA          RUN: the folder of a run of the case
python benchmarks/georges_pieces.py camera DATA                HabCam's biomass, with no model
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import spatialsim
from spatialsim.api.history import fit_for_run, histories_to_fit
from spatialsim.conditioning.history.draws import field_years
from spatialsim.conditioning.history.refits import NEIGHBOURS
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.problem import Landings
from spatialsim.data.surveys.stations import read_stations
from spatialsim.loop.job import build_jobs
from spatialsim.loop.processes import cores
from spatialsim.loop.workers import one_thread
from spatialsim.scenario.seabed.survey_table import SurveyTable
from spatialsim.seabed.real_surveys import laid_on
from spatialsim.streams import Streams

SCALLOP = "seabed.species.scallop"
# Each piece, and the settings that take it out. A fit has all the pieces up to its own.
PIECES = {
    "the dredge alone": {},
    "HabCam": {f"{SCALLOP}.fitted.surveys": {"habcam": "unset", "dredge.efficiency_log_sd": 0}},
    "L∞ that differs among animals": {f"{SCALLOP}.growth.linf_sd_mm": 0},
    "weight by depth and part": {f"{SCALLOP}.local_weight": []},
    "growth in two zones": {f"{SCALLOP}.fitted.growth_areas": []},
}
DRAWS, POINTS = 40, 60_000


def fit_up_to(number, data, casa, knots):
    one_thread()
    settings = {f"{SCALLOP}.fitted.knots": knots}
    for without in list(PIECES.values())[number + 1 :]:
        for key, value in without.items():
            inner = value.items() if isinstance(value, dict) else [("", value)]
            settings |= {f"{key}.{name}".rstrip("."): piece for name, piece in inner}
    wanted = histories_to_fit(spatialsim.load("georges-history", settings, data=data))[0][0]
    fit = fit_history(wanted.real.history, knots).final
    fitted = FittedStock.of(fit, spawning_step=0, seed=1, pairs=12)
    row = {"with": list(PIECES)[number], "converged": fit.converged}
    row |= {name: level["value"] for name, level in fitted.levels().items()}
    ours = fitted.history_table().pivot(index="year", columns="region", values="biomass_t")
    theirs = pd.read_csv(casa).pivot(index="year", columns="region", values="biomass_t")
    for part in ("closed", "open"):
        pair = ours[part], theirs[part][ours.index]
        row[f"{part} r"] = np.corrcoef(np.log(pair))[0, 1]
        row |= {f"{part} {year}": ours[part][year] for year in (2017, 2019)}
    return row


def pieces(data, casa, knots="60"):
    fit = partial(fit_up_to, data=data, casa=casa, knots=int(knots))
    with ProcessPoolExecutor(cores()) as pool:
        rows = list(pool.map(fit, reversed(range(len(PIECES)))))
    print(pd.DataFrame(rows[::-1]).set_index("with").T.to_string(float_format="{:.2f}".format))


def camera(data):
    """Each of many random points takes the density of the nearest segment."""
    wanted = histories_to_fit(spatialsim.load("georges-history", data=data))[0][0]
    ground, stations = wanted.design.ground, wanted.real.stations[1]
    places, random = wanted.real.places[-len(stations.area) :], np.random.default_rng(1)
    weight = wanted.design.species[0].weights.by_band[ground.band[stations.place]]
    density = (stations.counts * weight).sum(axis=1) / stations.area
    whole_m2 = ground.triangle_area.sum()
    triangle = random.choice(len(ground.region), POINTS, p=ground.triangle_area / whole_m2)
    corners = ground.mesh.nodes[ground.grid.triangles[triangle]]
    points = np.einsum("pk,pkx->px", random.dirichlet([1, 1, 1], POINTS), corners)
    for year in np.unique(stations.year):
        is_then = stations.year == year
        nearest = density[is_then][KDTree(places[is_then]).query(points)[1]]
        tonnes = np.bincount(ground.region[triangle], nearest) * whole_m2 / POINTS / 1000
        print(year, dict(zip(ground.regions, tonnes.round(-3).tolist(), strict=True)))


def in_2020(design, replicate):
    """What the camera should count per m² [patch, size], if 2019's landings are taken again."""
    drawn, random = design.with_pasts(Streams(1, replicate)), np.random.default_rng(replicate)
    past, habcam = drawn.pasts[0], drawn.surveys[1]
    stored, draw = past.history.stored, past.draw
    fields = {
        name: next(field_years(stored, draw.fields[name], random, past.last_field(name)))[:, None]
        for name in draw.fields
    }
    dynamics = stored.dynamics
    fished, _ = dynamics.year_landing(
        dynamics.years - 1,
        draw.numbers[-1][:, None],
        dynamics.rates(
            dynamics.growth_at(draw.parameters.growth), np.log(draw.mortality) + fields["mortality"]
        ),
        recruits=np.log(draw.mean_recruits)[:, None] + fields["recruitment"],
        effort=draw.parameters.effort[:, -1:],
        landings=Landings(stored.totals[:, -1], stored.members),
    )
    return fished.numbers[habcam.step][:, 0] * habcam.caught(2020)[0]


def forecast(run, data):
    experiment = spatialsim.load("georges-history", data=data)
    fit_for_run(experiment, Path(run), quiet=False)
    design = build_jobs(experiment)[0].design
    ground, species, stored = design.ground, design.species[0], design.pasts[0].history.stored
    keys = SurveyTable.model_validate({"columns": {"count": "count"}})
    stations = read_stations(Path(data) / "habcam_2014_2020.csv", ground.plane, keys=keys)
    last, later = (
        laid_on(stations, ground, species, design.surveys[1], 0, np.array([year]))
        for year in (2019, 2020)
    )

    def kg(survey):
        weight = species.weights.by_band[ground.band[survey.stations.place]]
        return (survey.stations.counts * weight).sum(axis=1)

    place, area = later.stations.place, later.stations.area
    nearest = KDTree(last.places).query(later.places, NEIGHBOURS)[1]
    standing = area * (kg(last) / last.stations.area)[nearest].mean(axis=1)
    weight = species.weights.by_band[ground.band[place]]
    draws = np.array(
        [area * (in_2020(design, n)[stored.patch[place]] * weight).sum(1) for n in range(DRAWS)]
    )
    zone = ground.areas.zone[place]
    by_zone = np.array(
        [np.bincount(zone, amounts) for amounts in (kg(later), draws.mean(0), standing)]
    )
    by_zone = by_zone[:, np.bincount(zone) >= 20]
    print(f"{len(place)} segments; {by_zone.shape[1]} zones have 20 or more")
    print(f"observed {1000 * kg(later).sum() / area.sum():.2f} t per km²")
    print(
        "forecast", np.quantile(1000 * draws.sum(axis=1) / area.sum(), [0.5, 0.05, 0.95]).round(2)
    )
    print(f"the last survey stands {1000 * standing.sum() / area.sum():.2f}")
    errors = np.sqrt((np.log(by_zone[1:] / by_zone[0]) ** 2).mean(axis=1))
    print("RMS log error by zone: forecast {:.2f}, last survey {:.2f}".format(*errors))


if __name__ == "__main__":
    {"pieces": pieces, "camera": camera, "forecast": forecast}[sys.argv[1]](*sys.argv[2:])
