"""Figures that are not flows, labels that are not zones, and zones in unusual places."""

import numpy as np
import pandas as pd
import pytest

import migstats as ms

ZONES = ["Aveiro", "Braga", "Coimbra", "Faro"]
MOVES = np.random.default_rng(3).integers(20, 900, (2, 4, 4)) * (1 - np.eye(4, dtype=int))
PAIRS = {(a, b): MOVES[0, i, j] for i, a in enumerate(ZONES) for j, b in enumerate(ZONES) if i != j}
LONG = [["Origin", "Destination", "Flow"], *([*pair, n] for pair, n in PAIRS.items())]


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        path = tmp_path / "table.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in lines))
        return ms.read_flows(path, **options)

    return read


def by_pair(frame):
    return frame[frame["flow"] > 0].set_index(["origin", "destination"])["flow"].to_dict()


def test_one_direction_word_does_not_silently_make_a_matrix(read):
    body = [["Spain", 120, 3400], ["France", 80, 2100], ["Italy", 45, 900]]
    with pytest.raises(ValueError, match="No table of flows"):
        read([["Origin", "Hotels", "Nights"], *body])
    with pytest.warns(ms.DataWarning, match="'Apples', 'Pears' are taken to be zones"):
        read([["Origin", "Apples", "Pears"], *body])
    assert by_pair(read([["Origin", "Faro", "Braga"], *body], rows="origin"))["Italy", "Faro"] == 45


@pytest.mark.parametrize("title", ["Fare", "Travel time", "distance_km"])
def test_a_quantity_is_a_flow_only_on_request(read, title):
    rows = [["From", "To", title], *LONG[1:]]
    with pytest.raises(ValueError, match=f"Choose flow= from '{title}', with"):
        read(rows)
    assert by_pair(read(rows, flow=title)) == PAIRS


def test_not_stated_is_set_aside_and_counted(read):
    rows = [*LONG, ["Not stated", "Faro", 7], ["Braga", "Unknown", 5]]
    with pytest.warns(ms.DataWarning, match="2 rows whose zone is .* with flows of 12"):
        assert by_pair(read(rows)) == PAIRS
    assert by_pair(read(rows, unmatched="keep"))["Not stated", "Faro"] == 7


def test_shares_among_the_counts_are_reported(read):
    rows = [[*LONG[0], "Unit"], *([*row, "Number"] for row in LONG[1:])]
    rows += [[a, b, n / 10, "Percent"] for a, b, n in LONG[1:]]
    with pytest.warns(ms.DataWarning, match="where={'Unit': 'Number'}"):
        read(rows)
    assert by_pair(read(rows, where={"Unit": "Number"})) == PAIRS


@pytest.mark.parametrize(
    ("title", "word", "order"), [("Destination", "From", 1), ("Origin", "To", -1)]
)
def test_one_end_may_be_in_headings(read, title, word, order):
    rows = [["Moves by district"], [title, "Movers"]]
    for zone in ZONES:
        rows += [[f"{word} {zone}"], *([x, PAIRS[(zone, x)[::order]]] for x in ZONES if x != zone)]
    assert by_pair(read(rows)) == PAIRS


def test_compound_headers_of_departure_and_arrival(read):
    rows = [["Area", *(f"{sex} Departure - {x}" for sex in ("Males", "Females") for x in ZONES)]]
    rows += [[f"Arrival - {x}", *MOVES[:, :, j].ravel()] for j, x in enumerate(ZONES)]
    assert by_pair(read(rows, where={"column_group": "Males"})) == PAIRS


def test_municipalities_are_joined_to_their_provinces(read):
    codes = dict(
        zip(ZONES, [("01", "001"), ("01", "003"), ("02", "001"), ("02", "003")], strict=True)
    )
    rows = [["prov_origin", "mun_origin", "prov_dest", "mun_dest", "migrants"]]
    rows += [[*codes[a], *codes[b], n] for (a, b), n in PAIRS.items()]
    assert by_pair(read(rows))["01-003", "02-001"] == PAIRS["Braga", "Coimbra"]


def test_stocks_lose_their_totals():
    stocks = pd.DataFrame(MOVES[0] + 5000 * np.eye(4), ZONES, ZONES)
    stocks["Portugal"] = stocks.sum(axis=1)
    stocks.loc["Portugal"] = stocks.sum()
    with pytest.warns(ms.DataWarning, match="'Portugal' is taken for the total"):
        assert set(ms.flows_from_stocks(stocks, stocks).zones) == set(ZONES)


def test_totals_when_destinations_come_first(read):
    swapped = [[b, a, n] for a, b, n in LONG]
    assert by_pair(read([*swapped, ["Total", "", MOVES[0].sum()]])) == PAIRS
    merged = swapped[:1]
    for j, zone in enumerate(ZONES):
        merged += [["" if i else zone, x, MOVES[0, i, j]] for i, x in enumerate(ZONES)]
        merged.append(["", "Total", MOVES[0, :, j].sum()])
    assert by_pair(read(merged)) == PAIRS
