"""The report and the movement page, in headless Chromium with no network."""

import json
import re
import shutil
import tomllib
from importlib.util import find_spec

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.linalg import expm

import spatialsim
from fixtures.seabed_keys import CLAM
from spatialsim.report.pages.movement_page import write_movement_page
from worlds import SEABED, need, simulate

pytestmark = pytest.mark.slow

HOSTILE, DOLLARS, FORMULA = "</script><img src=x onerror=alert(1)>", r"../$\bad{ $ 5", "=1+2"


@pytest.fixture
def open_page():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    need(chromium and find_spec("playwright"), "Chromium and Playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, problems = (
            playwright.chromium.launch(executable_path=chromium).new_page(offline=True),
            [],
        )
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.message))
        page.on(
            "request",
            lambda request: request.url.startswith("http") and problems.append(request.url),
        )
        yield lambda path: (page.goto(path.as_uri()), page)[1]
        assert not problems


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    failing = {"rule": {"method": "index", "earlier_years": 30}}
    settings = {
        "replicates": 7,
        "procedures": {
            HOSTILE: {"rule": {"method": "constant-catch", "catch_t": 0}},
            FORMULA: failing,
        },
        "seabed.species": {DOLLARS: CLAM},
        "output": {"tows": True, "maps": True, "figure_formats": ["png", "pdf"]},
    }
    return spatialsim.run(
        SEABED,
        tmp_path_factory.mktemp("run") / "out",
        settings=settings,
        workers=1,
        backend="cpu",
        quiet=True,
    )


def test_a_run_writes_its_files_and_its_report_keeps_names_as_text(results, open_page):
    folder = results.folder
    table = pd.read_csv(folder / "timeseries.csv")
    assert list(table)[:11] == [
        "scenario",
        "procedure",
        "replicate",
        "year",
        "stock",
        "region",
        "ssb",
        "recruitment",
        "catch",
        "advice",
        "f",
    ]
    assert set(table["procedure"]) == {"managed", "unmanaged", HOSTILE, f"'{FORMULA}"}
    assert FORMULA in set(results.timeseries["procedure"]) and "<img" not in results._repr_html_()
    assert {
        "format_version",
        "scenario",
        "seed",
        "versions",
        "backend",
        "input_hashes",
    } <= json.loads((folder / "manifest.json").read_text()).keys()
    assert list(folder.parent.iterdir()) == [folder]
    assert len(list(folder.glob("figures/*.pdf"))) == len(list(folder.glob("figures/*.png"))) > 8
    first = table.query(
        "replicate == 1 and procedure == 'managed' and stock == 'scallop' and region == 'all'"
    )
    assert (
        len(pd.read_parquet(folder / "tows.parquet").query("procedure == 'managed'"))
        == first["tows"].sum()
    )
    maps = xarray.load_dataset(next(folder.glob("maps/*.nc"))).sel(
        replicate=1, procedure="managed", stock="scallop"
    )
    with netCDF4.Dataset(next(folder.glob("maps/*.nc"))) as file:  # what CF-1.8 allows
        for name, variable in file.variables.items():
            assert variable.dtype in ("i4", "f4", "f8", "S1"), name
            assert "_FillValue" not in variable.ncattrs() or name in ("biomass", "swept")
    x, y = (maps[name].diff("corner").values for name in ("x_bounds", "y_bounds"))
    np.testing.assert_allclose(
        maps["biomass"].values @ np.abs(x[:, 0] * y[:, 1] - x[:, 1] * y[:, 0]) / 2000,
        first["biomass"],
        rtol=1e-5,
    )

    page = open_page(folder / "report.html")
    assert (
        page.locator("h2").first.inner_text() == "The decision" and page.locator("img").count() == 0
    )
    decision = page.locator(".decision:visible").inner_text()
    assert (
        f"spawning biomass in the long term\t{HOSTILE}" in decision
        and "Clear: beats “managed” in 7 of 7" in decision
    )
    text = page.locator("body").inner_text()
    assert "No assessment was fitted" in text and "A rule failed 14 times" in text
    assert "(0 to 41)" in text and not re.search(r"± 0(\.0*)?\s", text)

    def shown():
        return page.locator("#comparison").inner_text()

    everywhere, rows = shown(), page.locator("#comparison tr").count()
    page.select_option("#region", "West")
    assert shown() != everywhere
    page.locator("#procedures input").first.uncheck()
    assert (
        page.locator("#comparison tr").count() == rows - 1
        and page.locator('[id^="procedure-0-"]:visible').count() == 0
    )
    page.wait_for_function("document.querySelectorAll('canvas').length === 9")
    last = page.locator("canvas").first.evaluate("canvas => canvas.toDataURL()")
    page.locator("#year").fill("2")
    page.wait_for_function("document.querySelectorAll('canvas').length === 3")
    assert page.locator("canvas").first.evaluate("canvas => canvas.toDataURL()") != last
    page.select_option("#stock", DOLLARS)
    assert DOLLARS in page.locator(".decision:visible").inner_text()


SET_UPS = [
    {
        "population": "natal-homing",
        "straying": "0.2",
        "form": "double-logistic",
        "rate-1-2-0": "0.35",
        "stock-2": "",
    },
    {
        "population": "metapopulation",
        "timing": "simultaneous",
        "form": "decreasing-logistic",
        "rate-0-0-2": "1.7",
    },
    {"population": "one-stock", "form": "logistic", "seasons": "3", "spawning": "1"},
]


@pytest.mark.parametrize("fields", SET_UPS)
def test_the_movement_pages_scenario_loads_and_gives_its_matrices(open_page, tmp_path, fields):
    write_movement_page(tmp_path / "page.html")
    page = open_page(tmp_path / "page.html")
    page.fill("#regions", 'North, <b>"Côte"\\, 3')
    for name, value in fields.items():
        is_choice = name in ("population", "timing", "form")
        (page.select_option if is_choice else page.fill)(f"#{name}", value)
    (tmp_path / "scenario.toml").write_text(page.input_value("#toml"), encoding="utf-8")
    rates = simulate(tmp_path, years=1).records[0].rates
    assert tomllib.loads(page.input_value("#toml"))["regional"]["regions"][1] == '<b>"Côte"\\'
    moves = rates.movement if rates.movement_rates is None else expm(rates.movement_rates / 4)
    for stock, season in np.ndindex(moves.shape[:2]):
        age = 2 * season + stock
        for name, index in (("stock", stock), ("season", season), ("age", age)):
            page.select_option(f"#shown-{name}", index=index)
        shown = np.array(page.locator("#matrix td").all_inner_texts(), float).reshape(3, 3)
        np.testing.assert_allclose(shown, moves[stock, season, age], atol=6e-5)
    page.fill("#rate-0-0-1", "-1")
    assert page.is_visible("#problem") and not page.input_value("#toml")


def test_a_run_may_draw_only_the_main_figures_and_report_adds_the_rest(call, tmp_path):
    def drawn():
        return {path.stem for path in tmp_path.glob("figures/*")}

    settings = {"replicates": 2, "output.figures": "main"}
    spatialsim.run(SEABED, tmp_path, settings=settings, workers=1, quiet=True)
    main = drawn()
    assert {"trajectories", "kobe"} <= main and "terms" not in main
    assert "--all-figures" in (tmp_path / "report.html").read_text("utf-8")
    assert call("report", tmp_path, "--all-figures")[0] == 0
    assert drawn() >= main | {"terms", "close_view"}
    assert "--all-figures" not in (tmp_path / "report.html").read_text("utf-8")
