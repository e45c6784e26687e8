import numpy as np
import pandas as pd
import pytest

from wattahead.features.resample import KNOWN_AT
from wattahead.pipelines.config import load_site
from wattahead.pipelines.config.starter import write_starter


def measured(folder, start, step, load_kw):
    """Rows stamped with Berlin's offsets, as the 15-minute starter site reads them."""
    file = write_starter(folder)
    times = pd.date_range(start, periods=len(load_kw), freq=step, tz="Europe/Berlin")
    rows = pd.DataFrame({"time": [t.isoformat() for t in times], "pv_kw": 0, "load_kw": load_kw})
    rows.to_csv(folder / "measurements.csv", index=False)
    return load_site(file).measurements()


@pytest.mark.parametrize("minutes", [1, 20, 60])
@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_clock_change_loses_no_energy(tmp_path, day, hours, minutes):
    load = np.random.default_rng(0).uniform(0, 3, hours * 60 // minutes).round(3)
    found = measured(tmp_path, day, f"{minutes}min", load)["load_kw"]
    assert len(found) == found.count() == 4 * hours
    assert found.sum() / 4 == pytest.approx(load.sum() * minutes / 60)


def test_a_step_is_blank_when_under_half_was_measured(tmp_path):
    load = [1, np.nan, 2, np.nan, 5, np.nan, 1, 2, 6]
    found = measured(tmp_path, "2024-06-01", "5min", load)["load_kw"]
    np.testing.assert_allclose(found, [1.5, np.nan, 3])


def test_a_coarse_row_is_known_only_at_its_end(tmp_path):
    found = measured(tmp_path, "2024-06-01", "1h", [1, 2, 3])
    assert list(found[KNOWN_AT][:4]) == [found.index[4]] * 4
