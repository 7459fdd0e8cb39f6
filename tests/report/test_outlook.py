import html
import re

import pytest

import migstats as ms

pytestmark = [
    pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning"),
    pytest.mark.usefixtures("no_drawing"),
]
CANADA = ms.datasets.canada_simulated.load_pandas()
FLOWS = CANADA.data.query("year < 1971")[["origin", "destination", "year", "migrants"]]
PEOPLE = CANADA.population.loc[:, :1970]


def words(tmp_path, flows, people):
    path = ms.write_report(flows, tmp_path / "r.html", population=people, progress=False)
    return html.unescape(re.sub("<[^>]*>", " ", path.read_text("utf-8"))).replace("−", "-")


def test_the_outlook_parts_migration_from_other_growth(tmp_path):
    page = words(tmp_path, FLOWS, PEOPLE)
    path = ms.FlowForecast(FLOWS, PEOPLE).fit(pairs="smoothed").get_projection(5, growth="past")
    net, other = path.net_migration.sum(), path.growth.sum()
    best = net.idxmax()
    low = path.simulate(of="net_migration")[best].unstack().sum(axis=1).quantile(0.025)
    assert f"{best} gains most ({net[best]:+,.0f}; 95% interval {low:+,.0f}" in page
    assert f"population of {best} changes by {net[best] + other[best]:+,.0f}" in page
    assert f"makes up {net.abs().sum() / (net.abs() + other.abs()).sum():.0%}" in page
    assert f"{path.conf_int()['upper', best].iloc[-1]:,.0f}" in page
    assert "are not counted" not in page


def test_one_population_leaves_other_growth_out(tmp_path):
    page = words(tmp_path, FLOWS, PEOPLE[1965])
    assert "Other growth is left out" in page and "makes up" not in page


def test_a_missing_year_does_not_stop_the_forecast(tmp_path):
    page = words(tmp_path, FLOWS.query("year != 1969"), PEOPLE)
    assert "In the forecast of migration from 1971 to 1974" in page
