import pytest

from wattahead.features.sample import PEAK_KW, TIMEZONE, generated_home


@pytest.fixture(scope="module")
def home():
    return generated_home().set_index("time").tz_convert(TIMEZONE)


def test_it_is_a_whole_year(home):
    assert home.count().tolist() == [365 * 48] * 2


def test_pv_is_dark_at_night_with_a_plausible_yield(home):
    assert home["pv_kw"].between(0, PEAK_KW).all()
    assert home["pv_kw"].between_time("22:00", "04:00").max() == 0
    assert 1200 < home["pv_kw"].sum() / 2 / PEAK_KW < 1700


def test_load_is_spiky_and_lunch_is_cooked_at_weekends(home):
    load = home["load_kw"]
    assert load.max() > 8 * load.median()
    lunch = load.between_time("12:00", "13:30")
    weekend = lunch.index.day_of_week >= 5
    assert lunch[weekend].mean() > 1.3 * lunch[~weekend].mean()


def test_a_seed_repeats(home):
    assert generated_home(0)["load_kw"].tolist() == home["load_kw"].tolist()
    assert generated_home(1)["load_kw"].tolist() != home["load_kw"].tolist()
