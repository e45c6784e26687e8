import tomllib
from pathlib import Path

import numpy as np
import pytest

from wattahead.errors import InputError
from wattahead.mpc.physics.limit_fit import fit_limit
from wattahead.pipelines.config.assets import BatterySection
from wattahead.pipelines.fit_limits import fit_limits

EXAMPLE = Path(__file__).parents[2] / "examples" / "battery-limits.csv"


def test_the_printed_lines_make_the_battery_that_was_measured(tmp_path):
    found = fit_limits(EXAMPLE, lines=3, plot=tmp_path / "limits.html")
    battery = BatterySection(capacity_kwh=11.6, **tomllib.loads(found.toml)).build()
    assert len(battery.charge_lines) == len(battery.discharge_lines) == 2
    assert battery.power_range_kw(0.2, 1e-6) == pytest.approx((-5.41, 8.39), abs=0.02)
    assert battery.power_range_kw(0.8, 1e-6) == pytest.approx((-3.37, 15), abs=0.02)
    assert "discharge, fitted" in (tmp_path / "limits.html").read_text(encoding="utf-8")


def test_one_line_is_the_regression_line_and_an_inside_fit_exceeds_no_point():
    soc = np.linspace(0.1, 0.9, 40)
    limit = np.minimum(30 * soc, 10) + np.random.default_rng(0).normal(0, 0.4, 40)
    line = np.polyval(np.polyfit(soc, limit, 1), soc)
    np.testing.assert_allclose(fit_limit(soc, limit, 1, False).at(soc), line, atol=1e-4)
    free, inside = (fit_limit(soc, limit, 2, each) for each in (False, True))
    assert (free.at(soc) > limit).any()
    assert (inside.at(soc) - limit).max() == pytest.approx(0, abs=1e-5)
    assert free.rmse_kw < min(inside.rmse_kw, 0.4)


def test_a_spreadsheet_with_a_column_for_each_direction_is_read(tmp_path):
    file = tmp_path / "limits.csv"
    text = "Bench test;;\nSoC (%);Max charge (kW);Max discharge (kW)\n10;4,5;0\n90;0,5;8\n"
    file.write_text(text, encoding="utf-16")
    fits = fit_limits(file).fits
    assert fits["charge"].lines[0] == pytest.approx((5, 0), abs=1e-3)
    assert fits["discharge"].lines[0] == pytest.approx((-1, 9), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("soc,power_kw\n", "no points"),
        ("soc,power_kw\n20,3\n80,5\n", "line 2: soc is 20. Give soc from 0 to 1, or soc_pct"),
        ("soc,power_kw\n0.2,high\n", "line 2: power_kw is 'high'"),
        ("soc,power_kw\n0.2,3\n0.2,4\n", "only one soc"),
        ("soc,power_kw\n0.1,3\n0.2,4\n0.8,-1\n0.9,-1\n", "share no range"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, message):
    (file := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=f"bad.csv: .*{message}"):
        fit_limits(file)


def test_a_point_with_no_charge_is_left_out_aloud(tmp_path, caplog):
    (tmp_path / "points.csv").write_text("soc,power_kw\n0.1,1\n,9\n0.5,2\n0.9,3\n")
    assert fit_limits(tmp_path / "points.csv").fits["discharge"].peak_kw == pytest.approx(3)
    assert "line 3 has a power but no soc" in caplog.text
