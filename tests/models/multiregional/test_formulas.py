"""The life table and projection against Rogers's formulas, on the bundled women."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

import migstats as ms

EXAMPLE = ms.datasets.ages_simulated.load_pandas()
MOVES = EXAMPLE.data.query("sex == 'female'")
REGIONS = EXAMPLE.regions.query("sex == 'female'")
AGES = list(REGIONS["age"].unique())
ZONES = list(REGIONS["region"].unique())
WIDTH = 5
EYE = np.eye(len(ZONES))
both_options = pytest.mark.parametrize("option", ["multiple", "single"])


def fit(option, moves=MOVES, regions=REGIONS):
    return ms.MultiregionalModel(moves, regions).fit(option=option)


def by_age(frame, name):
    """Ages in rows, and regions in columns."""
    return frame.pivot(index="age", columns="region", values=name).loc[AGES, ZONES].to_numpy()


PEOPLE = by_age(REGIONS, "population")
MORTALITY = by_age(REGIONS, "deaths") / PEOPLE
FERTILITY = [np.diag(rates) for rates in by_age(REGIONS, "births") / PEOPLE]


def rate_matrices():
    """M for each age: minus the rates of moving, and on the diagonal those of dying or leaving."""
    rates = np.array([np.diag(dying) for dying in MORTALITY])
    for row in MOVES.itertuples():
        x = AGES.index(row.age)
        i = ZONES.index(row.origin)
        rates[x, i, ZONES.index(row.destination)] -= row.migrants / PEOPLE[x, i]
        rates[x, i, i] += row.migrants / PEOPLE[x, i]
    return rates


def life_table(option):
    """P, l, L, T and S, each by age, origin and destination."""
    *closed, oldest = rate_matrices()
    if option == "multiple":
        p = [(EYE - WIDTH * m / 2) @ inv(EYE + WIDTH * m / 2) for m in closed]
    else:
        p = [EYE - WIDTH * inv(EYE + WIDTH * np.diag(np.diag(m)) / 2) @ m for m in closed]
        oldest = np.diag(MORTALITY[-1])
    alive = [EYE]
    for step in p:
        alive.append(alive[-1] @ step)
    years = [WIDTH * (alive[x] + alive[x + 1]) / 2 for x in range(len(closed))]
    years.append(alive[-1] @ inv(oldest))
    return {
        "P": [*p, 0 * EYE],
        "l": alive,
        "L": years,
        "T": [sum(years[x:]) for x in range(len(AGES))],
        "S": [*(inv(years[x]) @ years[x + 1] for x in range(len(closed))), np.nan * EYE],
    }


def growth_matrix(option, closing):
    """It takes a row of populations, by age and then region, one step on."""
    table = life_table(option)
    blocks = np.zeros((len(AGES), len(ZONES), len(AGES), len(ZONES)))
    for x, surviving in enumerate(table["S"][:-1]):
        births = FERTILITY[x] + surviving @ FERTILITY[x + 1]
        blocks[x, :, 0] = WIDTH / 4 * births @ (EYE + table["P"][0])
        blocks[x, :, x + 1] = surviving
    if closing == "pooled":
        *_, before, oldest = table["L"]
        blocks[-2:, :, -1] = inv(before + oldest) @ oldest
    return blocks.reshape(PEOPLE.size, PEOPLE.size)


@both_options
def test_the_life_table(option):
    index = pd.MultiIndex.from_product([AGES, ZONES, ZONES])
    found = fit(option).life_table().set_index(["age", "origin", "destination"]).loc[index]
    for name, matrices in life_table(option).items():
        assert_allclose(found[name], np.ravel(matrices), atol=1e-11, err_msg=name)


@both_options
def test_expectancy_and_reproduction(option):
    table = life_table(option)
    results = fit(option)
    assert_allclose(results.life_expectancy(), table["T"][0])
    daughters = sum(years @ rates for years, rates in zip(table["L"], FERTILITY, strict=True))
    assert_allclose(results.net_reproduction, daughters)


@both_options
@pytest.mark.parametrize("closing", ["pooled", "rogers"])
def test_the_projection_and_its_limit(option, closing):
    growth = growth_matrix(option, closing)
    results = fit(option)
    last = results.project(3, closing=closing).query("step == 3")
    expected = PEOPLE.ravel() @ np.linalg.matrix_power(growth, 3)
    assert_allclose(by_age(last, "population").ravel(), expected, rtol=1e-9)
    roots, vectors = np.linalg.eig(growth.T)
    dominant = roots.real.argmax()
    assert results.growth_ratio == pytest.approx(roots[dominant].real, rel=1e-10)
    stable = vectors[:, dominant].real
    found = by_age(results.get_stable_population(closing), "population")
    assert_allclose(found.ravel(), stable / stable.sum(), rtol=1e-8)


def test_a_single_move_is_saved():
    fit("single").save(stream := io.BytesIO())
    assert_allclose(ms.load(stream).life_expectancy(), life_table("single")["T"][0])


def test_with_a_single_move_the_oldest_must_die_in_every_region():
    spared = (REGIONS["region"] == "Coast") & (REGIONS["age"] == AGES[-1])
    regions = REGIONS.assign(deaths=REGIONS["deaths"].mask(spared, 0))
    with pytest.raises(ms.InputError, match="Nobody dies.*'Coast'"):
        fit("single", regions=regions)
    # With several moves, they leave and die elsewhere.
    assert np.isfinite(fit("multiple", regions=regions).life_expectancy()).all(axis=None)


def test_one_sex_needs_no_column_and_men_alone_are_warned_of():
    expected = life_table("multiple")["T"][0]
    unsexed = fit("multiple", MOVES.drop(columns="sex"), REGIONS.drop(columns="sex"))
    assert_allclose(unsexed.life_expectancy(), expected)
    with pytest.warns(ms.DataWarning, match="only men"):
        men = fit("multiple", MOVES.assign(sex="male"), REGIONS.assign(sex="male"))
    assert_allclose(men.life_expectancy(), expected)


def test_a_blank_transition_is_zero_with_a_warning():
    stayers = REGIONS.assign(
        origin=REGIONS["region"], destination=REGIONS["region"], migrants=REGIONS["population"]
    )
    census = pd.concat([MOVES, stayers[MOVES.columns]], ignore_index=True)
    hidden = census.index.isin([3, 40])

    def with_hidden(value):
        moves = census.assign(migrants=census["migrants"].mask(hidden, value))
        return ms.MultiregionalModel(moves, REGIONS, interval=5).fit()

    with pytest.warns(ms.DataWarning, match="blank in 2 rows"):
        results = with_hidden(np.nan)
    pd.testing.assert_frame_equal(results.life_table(), with_hidden(0).life_table())
    assert "with a blank count" in " ".join(results.summary().notes)
