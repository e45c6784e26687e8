from pathlib import Path

import pytest

from wattahead.errors import InputError
from wattahead.pipelines.check import require_sound
from wattahead.pipelines.site.loading import load_site

SITES = Path(__file__).parents[3] / "shared" / "sites"
pytestmark = pytest.mark.skipif(not SITES.is_dir(), reason="../shared/sites is absent")


@pytest.mark.parametrize("file", sorted(SITES.glob("*/site.toml")), ids=lambda f: f.parent.name)
def test_sound_data_passes_and_spoilt_data_is_refused(file):
    site = load_site(file)
    data = site.measurements()
    for rows in (0, 5, 300, 2000, len(data)):
        require_sound(site, data[:rows])
    pv = data["pv_kw"]
    late = pv.shift(round(6 / site.step_hours))
    for kind, spoilt in {"scale": pv * 1000, "sign": -pv, "shift": late}.items():
        with pytest.raises(InputError, match=f'"{kind}"'):
            require_sound(site, data.assign(pv_kw=spoilt))
    knowing = site.model_copy(update={"data": site.data.model_copy(update={"accept": ["sign"]})})
    require_sound(knowing, data.assign(pv_kw=-pv))


def test_globs_are_relative_to_the_site_file(tmp_path):
    data = load_site(SITES / "farm-rye").data.model_copy(update={"files": ["*.csv"]})
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file in files:
        file.touch()
    assert data.paths(tmp_path / "site.toml") == files
