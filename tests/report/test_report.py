"""What the report says, against pandas and statsmodels."""

import base64
import html
import re
import xml.etree.ElementTree as ET

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from shapely import box

import migstats as ms
from migstats.cli import main
from migstats.report.axes import find_axes
from migstats.report.naming import distinct_names, name_column
from migstats.report.outlook import _years

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
ENDS = ["origin", "destination"]
CODES = [f"{k:02}" for k in range(12)]
ODD = "<b>&{0} $x^{k}$ \\alpha"
NAMES = {code: f"{ODD} {letter}" for code, letter in zip(CODES, "abcdefghijkl", strict=True)}
PEOPLE = pd.Series(np.random.default_rng(0).integers(20, 90, 12) * 1000.0, CODES)
AGES = {"5-9": 1, "10-14": 2, ODD: 4}


def simulated(years=(2001,), ages=None):
    rng = np.random.default_rng(1)
    index = [CODES, CODES, years, ages or [""]]
    data = pd.MultiIndex.from_product(index, names=[*ENDS, "year", "age"]).to_frame(index=False)
    data = data[data["origin"] != data["destination"]].sample(frac=1, random_state=1)
    i, j = (data[end].astype(int) for end in ENDS)
    data["km"] = 100 * np.hypot(i % 4 - j % 4, i // 4 - j // 4)
    data["people"] = data["origin"].map(PEOPLE)
    mean = 2e-5 * data["people"] * data["destination"].map(PEOPLE) / data["km"]
    mean *= data["age"].map(ages or {"": 1}) * rng.gamma(9, 1 / 9, len(data))
    return data.assign(flow=rng.poisson(mean)).drop(columns=[] if ages else "age")


def written(path, data, **options):
    return ms.write_report(data, path / "r.html", progress=False, **options).read_text("utf-8")


def words(page):
    return html.unescape(re.sub("<[^>]*>", "", page.partition("<body>")[2]))


def finding(page, topic):
    return html.unescape(re.search(rf">{topic}</a>\.</b> (.*?)</li>", page)[1])


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    data = simulated(range(2001, 2007), AGES).rename(columns={"age": ODD})
    squares = [box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(12)]
    shapes = gpd.GeoDataFrame({"id": CODES, "nom": NAMES.values()}, geometry=squares, crs=4326)
    options = {"distance_column": "km", "population_column": "people", "title": ODD}
    page = written(tmp_path_factory.mktemp("full"), data, boundaries=shapes[::-1], **options)
    return data.replace(dict.fromkeys(ENDS, NAMES)), page


def test_the_findings_agree_with_pandas(full):
    data, page = full
    total = f"{data['flow'].sum():,} moves between 12 zones, in the 6 years from 2001 to 2006"
    assert total in finding(page, "Coverage")
    net = data.groupby("destination")["flow"].sum() - data.groupby("origin")["flow"].sum()
    gains, _, losses = finding(page, "Gains and losses").partition("zones lose")
    assert f"{net.idxmax()} ({net.max():,})" in gains and f"{(net > 0).sum()} zones gain" in gains
    assert f"{net.idxmin()} ({-net.min():,})" in losses
    pairs = data.groupby(ENDS)["flow"].sum()
    largest = "run from {} to {} ({:,})".format(*pairs.idxmax(), pairs.max())
    assert largest in finding(page, "Largest flows")
    yearly = data.groupby("year")["flow"].sum()
    assert f"from {yearly[2001]:,} in 2001 to {yearly[2006]:,} in 2006" in finding(page, "Trend")
    share = data.groupby(ODD)["flow"].sum()[ODD] / data["flow"].sum()
    assert f"is {ODD}, with {share:.0%}" in finding(page, "Who moves")


def test_decay_is_that_of_a_poisson_glm(full):
    data, page = full
    pairs = data.groupby(ENDS).agg({"flow": "sum", "km": "first"}).reset_index()
    size = sum(np.log(pairs[end].map(PEOPLE.rename(NAMES))) for end in ENDS)
    exog = sm.add_constant(np.log(pairs["km"]))
    slope = sm.GLM(pairs["flow"], exog, sm.families.Poisson(), offset=size).fit().params["km"]
    said = finding(page, "Distance")
    assert f"{1 - 2**slope:.0%} smaller" in said and f"exponent of −{-slope:.2f}" in said
    assert "Error by pair of regions" in page and "Pumain's minimum χ²" in words(page)


def test_the_outlook_is_the_forecast(full):
    data, page = full
    flows = data.groupby([*ENDS, "year"], as_index=False)["flow"].sum()
    path = ms.FlowForecast(flows, PEOPLE.rename(NAMES)).fit(pairs="smoothed").get_projection(3)
    net = path.net_migration.sum()
    low = path.conf_int()["lower"].iloc[-1] - path.population.iloc[0]
    said = finding(page, "Outlook").replace("−", "-")
    best = f"{net.idxmax()} gains most ({net.max():+,.0f}; 95% interval {low[net.idxmax()]:+,.0f}"
    assert "2007 to 2009" in said and best in said


def test_tables_and_figures_are_numbered_and_titled(full):
    page = full[1]
    for kind in ("Figure ", "Table ", "Table A"):
        found = re.findall(rf">{kind}(\d+)\. (.*?)<", page)
        assert [int(k) for k, _ in found] == list(range(1, len(found) + 1)) != []
        assert len({title for _, title in found}) == len(found)
    for title in ("Net migration over", "Rates of", "Map of net", "Map of the largest f", "Chord"):
        assert re.search(rf"Figure \d+\. {title}", page)
    assert re.findall("<summary>(.*?)<", page)[-3:] == [
        "Table A1. The 27 tests of one term",
        "Table A2. How well each variant predicts",
        "How the data were read",
    ]
    assert not re.search(r"\b(ij|jt)\b|Step \d|np\.log|\bnan\b|The figure", words(page))


def test_names_stay_text(full):
    page = full[1]
    assert "<b>&{" not in page and page.count(html.escape(ODD)) > 100
    named = 0
    for picture in re.findall('base64,(.*?)"', page):
        nodes = ET.fromstring(base64.b64decode(picture)).iter("{http://www.w3.org/2000/svg}text")
        text = " ".join("".join(node.itertext()) for node in nodes)
        assert text.count("<b>") <= text.count("$")
        named += "$x^{k}$" in text
    assert named >= 8


@pytest.mark.usefixtures("no_drawing")
def test_every_omission_has_its_reason(tmp_path):
    page = written(tmp_path, simulated()[[*ENDS, "flow"]])
    omitted = words(page).rpartition("What was left out")[2]
    for name in ("Gravity models", "The maps", "Moran", "The forecast", "The projection", "trend"):
        assert name in omitted
    assert "--distance-column" in omitted and "--population-column" in omitted


@pytest.mark.usefixtures("no_drawing")
def test_flags_and_a_border_column(tmp_path):
    data = simulated().assign(border=lambda x: 37.5 * (x["km"] == 100))
    data.to_csv(source := tmp_path / "flows.csv", index=False)
    flags = ["--distance-column", "km", "--population-column", "people", "--estimator", "min_chi2"]
    assert main(["report", str(source), *flags, "-o", str(tmp_path / "r.html")]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    usual = data.assign(distance=data["km"], pop_origin=data["people"])
    usual["pop_destination"] = usual["destination"].map(PEOPLE)
    slope = ms.spatial_family(usual)["P"].params.iloc[-1]
    assert f"exponent of −{-slope:.2f}" in finding(page, "Distance")
    assert "Dependence between neighbouring flows" in page and "origins (ρ)" in page
    assert "until 2022" in finding(page, "Outlook") and "fitted by minimum χ²</p>" in page


@pytest.mark.parametrize("duplicates", ["raise", "sum"])
@pytest.mark.usefixtures("no_drawing")
def test_a_total_among_the_ages_is_not_counted_twice(duplicates, tmp_path):
    data = simulated(ages={"10-14": 2, "5-9": 1})[[*ENDS, "age", "flow"]]
    totals = data.groupby(ENDS, as_index=False)["flow"].sum().assign(age="Tous")
    page = written(tmp_path, pd.concat([data, totals]), duplicates=duplicates)
    assert f"cover {data['flow'].sum():,} moves" in page and "taken for the total" in page
    assert page.index('class="l">5-9') < page.index('class="l">10-14')


def test_measures_and_unnamed_periods_are_not_categories():
    data = simulated(ages=AGES)
    data = data.assign(weight=np.arange(len(data)) / 7, wave=data["age"].map(AGES))
    assert find_axes(data, ENDS, ["weight", "wave", "km", "age"], []) == ["age"]
    assert find_axes(data, ENDS, ["weight", "wave"], []) == []
    assert find_axes(data, ENDS, ["weight", "wave"], ["wave"]) == ["wave"]


def test_names_are_found_and_kept_apart():
    table = pd.DataFrame({"region": ["N", "N", "S"], "NAME": ["Lee", "Lee", "Clay"]}, [*"123"])
    assert name_column(table, None) == "NAME"
    assert name_column(table.set_axis(["Ain", "Lot", "Var"]), None) is None
    names = pd.Series(["Lee", "Lee", None], [*"123"])
    assert distinct_names(names) == {"1": "Lee (1)", "2": "Lee (2)", "3": "3"}


@pytest.mark.parametrize(
    ("dates", "first"),
    [(["2015-2020"], [2020, 2025]), (["2013/14"], [2014, 2015]), ([2000, 2005], [2010, 2015])],
)
def test_a_projection_has_real_years(dates, first):
    assert list(_years(pd.Index(dates))[0][:2]) == first
    assert _years(pd.Index([2000, 2001, 2005]))[0] is None


def test_dates_are_written_without_hours(tmp_path):
    data = simulated(pd.date_range("2020-01-01", periods=4, freq="MS"))[[*ENDS, "year", "flow"]]
    page = written(tmp_path, data)
    assert "from 2020-01-01 to 2020-04-01." in page and "in 2020-06-01 is forecast" in page
    assert "<figure>" in page and "The figure" not in page


@pytest.mark.usefixtures("no_drawing")
def test_populations_by_age_are_added_up(tmp_path):
    data = simulated(ages={"10-14": 2, "5-9": 1})[[*ENDS, "age", "flow"]]
    parts = {"5-9": PEOPLE / 4, "10-14": 3 * PEOPLE / 4}

    def long(parts):
        return pd.concat(parts, names=["age", "zone"]).reset_index(name="population")

    pages = [written(tmp_path, data, population=x) for x in (PEOPLE, long(parts))]
    assert finding(pages[0], "Outlook") == finding(pages[1], "Outlook")
    with pytest.raises(ValueError, match="Drop any totals"):
        written(tmp_path, data, population=long(parts | {"All": PEOPLE}))


@pytest.mark.parametrize("step", ["loglinear.effective_distances", "overview.graphics.plot_chords"])
def test_a_fault_of_the_program_is_not_an_analysis_left_out(step, tmp_path, monkeypatch):
    def crash(*args, **options):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr(f"migstats.report.{step}", crash)
    with pytest.raises(ValueError, match=r"^operands") as caught:
        written(tmp_path, simulated(), distance_column="km")
    assert type(caught.value) is ValueError
    assert not (tmp_path / "r.html").exists()


@pytest.mark.parametrize("name", ["origin", "destination", "time"])
def test_an_id_column_is_refused_before_any_analysis(name, tmp_path, monkeypatch):
    monkeypatch.setattr("migstats.report.writing._analyse", lambda *_: pytest.fail("It went on."))
    ends = np.random.default_rng(0).integers(0, 30, (2, 5000))
    people = pd.DataFrame({"origin": ends[0], "destination": ends[1], "flow": 1})
    with pytest.raises(ms.InputError, match=f"'{name}' has 5,000 labels.*ID"):
        ms.write_report(people.assign(**{name: np.arange(5000) + 100}), tmp_path / "r.html")
