import pytest

from wattahead import InputError, load_site

SITE = """name = "two"
timezone = "Europe/Berlin"
latitude = 52.0
longitude = 13.0
data.files = ["site.toml"]
[[battery]]
capacity_kwh = 10
max_charge_kw = 5
max_discharge_kw = 5
initial_soc = 0.2
[[battery]]
capacity_kwh = 30
max_charge_kw = 15
max_discharge_kw = 6
initial_soc = 0.6
"""


def test_batteries_are_planned_as_one_at_the_power_they_can_keep_up(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    bank = load_site(tmp_path).battery
    pooled = bank.capacity_kwh, bank.initial_soc, bank.max_charge_kw, bank.max_discharge_kw
    assert pooled == pytest.approx((40, 0.5, 20, 8))


def test_a_fault_names_its_battery(tmp_path):
    (tmp_path / "site.toml").write_text(SITE.replace("= 30", "= -30"))
    with pytest.raises(InputError, match=r"battery\.2\.capacity_kwh = -30"):
        load_site(tmp_path)
