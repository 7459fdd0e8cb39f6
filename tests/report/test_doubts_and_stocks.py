"""Stocks, doubts about the input, and the size and scales of the figures."""

import base64
import html
import re
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from shapely import box

import migstats as ms
from migstats.cli import main
from migstats.graphics.canvas import log_scale
from migstats.report.svg import compact

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
ENDS = ["origin", "destination"]
CANADA = ms.datasets.canada_simulated.load_pandas()
PANEL = CANADA.data.query("year < 1967")[[*ENDS, "year", "migrants"]]
ONE_YEAR = PANEL.query("year == 1966").drop(columns="year")


def written(folder, data, **options):
    return ms.write_report(data, folder / "r.html", progress=False, **options).read_text("utf-8")


def words(page):
    return html.unescape(re.sub("<[^>]*>", "", page.partition("<body>")[2])).replace("−", "-")


def doubts(page):
    return words(page).partition("Findings")[0].partition("Doubts about the input")[2]


def test_stocks_are_neither_added_over_dates_nor_called_moves(tmp_path):
    zones = PANEL["origin"].unique()
    squares = [box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(10)]
    shapes = gpd.GeoDataFrame(geometry=squares, index=zones, crs=4326)
    data = pd.concat([PANEL.assign(sex="Men"), PANEL.assign(sex="Women")])
    page = written(tmp_path, data, stocks=True, population=CANADA.population, boundaries=shapes)
    text = words(page)
    totals = data.groupby("year")["migrants"].sum()
    hosted = data.query("year == 1966").groupby("destination")["migrants"].sum()
    assert f"In 1966, {totals[1966]:,} people" in text and f"{totals[1961]:,} in 1961" in text
    assert f"Most live in {hosted.idxmax()} ({hosted.max():,})" in text
    assert f"Women{totals[1966] // 2:,}" in re.sub(r"\s", "", text)
    assert f"{totals.sum():,}" not in text and "Gravity models fitted" in text
    pictures = [base64.b64decode(x).decode() for x in re.findall('base64,(.*?)"', page)]
    assert re.findall(r"(?i).{0,60}\bmover?s\b.{0,30}", " ".join([text, *pictures])) == []
    assert "The figure “" not in text


@pytest.mark.usefixtures("no_drawing")
def test_the_command_puts_the_readers_doubts_first(tmp_path, capsys):
    source = tmp_path / "a.csv"
    PANEL.rename(columns={"migrants": "Refugees"}).to_csv(source, index=False)
    command = ["report", str(source), "--flow", "Refugees", "-o", str(tmp_path / "r.html")]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(command) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "a.csv: 'Refugees'" in doubts(page) and "suggests stocks" in doubts(page)
    assert "<h1>Migration between 10 zones, 1961 to 1966</h1>" in page
    assert "give --stocks." in capsys.readouterr().err
    assert main([*command, "--stocks"]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<h1>Migrant stocks in 10 zones" in page and "suggests stocks" not in page


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize(("name", "is_doubted"), [("stock_2020", True), ("stockholm", False)])
def test_a_file_name_may_suggest_stocks(name, is_doubted, tmp_path):
    ONE_YEAR.to_csv(source := tmp_path / f"{name}.csv", index=False)
    assert ("suggests stocks" in doubts(written(tmp_path, source))) == is_doubted


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize(("whole", "digits"), [(1, 4), (100, 1), (100, 0)])
def test_shares_are_doubted(whole, digits, tmp_path):
    shares = ONE_YEAR["migrants"] / ONE_YEAR.groupby("origin")["migrants"].transform("sum")
    page = written(tmp_path, ONE_YEAR.assign(migrants=(whole * shares).round(digits)))
    assert "shares or rates" in doubts(page)


@pytest.mark.usefixtures("no_drawing")
def test_a_label_at_one_end_is_no_gainer(tmp_path):
    abroad = ONE_YEAR.drop_duplicates("origin").assign(destination="Abroad", migrants=90_000)
    page = written(tmp_path, pd.concat([ONE_YEAR, abroad]))
    ranking = words(page).partition("Gains and losses.")[2].partition("Largest flows")[0]
    assert "'Abroad'" in doubts(page) and "Abroad" not in ranking and "10 zones lose" in ranking


def test_the_exact_fit_of_one_period_is_not_drawn(tmp_path):
    page = written(tmp_path, ONE_YEAR)
    picture = base64.b64decode(re.search('alt="What each variant.*?base64,(.*?)"', page)[1])
    assert b"(8)" in picture and b"(13)" not in picture and doubts(page) == ""


@pytest.mark.usefixtures("no_drawing")
def test_the_forecast_starts_from_the_count_after_the_last_period(tmp_path):
    people = CANADA.population.loc[:, :1967]
    text = words(written(tmp_path, PANEL, population=people, timing="start"))
    assert "count at the start of 1967" in text
    assert all(f"{count:,.0f}" in text for count in people[1967])


@pytest.mark.parametrize("limits", [(0.55, 1.8), (0.3, 4), (0.11, 4), (0.05, 9), (0.01, 90)])
def test_a_small_logarithmic_axis_has_several_ticks(limits):
    ax = Figure((1, 0.8)).add_subplot()
    log_scale(ax, "y", limits)
    low, high = ax.get_ylim()
    assert sum(low <= tick <= high for tick in ax.get_yticks()) >= 2


def test_short_coordinates_do_not_drift():
    points = np.random.default_rng(0).uniform(0, 300, (500, 2))
    outline = "M " + "\nL ".join(f"{x:f} {y:f} " for x, y in points) + "\nz\n"
    short = compact(f'<path d="{outline}"/>')
    steps = np.array(re.findall(r"-?[\d.]+", short), dtype=float).reshape(-1, 2)
    np.testing.assert_allclose(steps.cumsum(axis=0), points, atol=0.051)
    assert len(short) < len(outline) / 2
