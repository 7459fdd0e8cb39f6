import pytest

import migstats as ms

ROWS = {
    "ages_simulated": 432,
    "austria": 72,
    "canada_1971": 90,
    "canada_shocks": 1980,
    "canada_simulated": 1980,
    "dionne_example": 6,
    "ledent_1983": 17,
    "yamaguchi": 75,
}


@pytest.mark.parametrize("name", ms.datasets.__all__)
def test_each_data_set_loads_with_its_credits(name):
    module = getattr(ms.datasets, name)
    assert len(module.load_pandas().data) == ROWS[name]
    assert module.SOURCE and module.COPYRIGHT and module.NOTE


def test_new_brunswick_is_mended(canada):
    assert set(canada.query("destination == 'NB'")["pop_destination"]) == {634_557}
    assert set(canada.query("origin == 'NB'")["pop_origin_1971"]) == {634_557}
