import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattahead.mpc.layers.splitting import share
from wattahead.pipelines.studies import study


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e3, 1e3), st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_shares_sum_to_the_demand(demand, weights):
    assert sum(share(demand, weights)) == pytest.approx(demand)


def test_the_stores_hand_over_and_recover(tmp_path):
    figures = study("power-split", tmp_path)["split"]
    assert figures["bus_v"] == pytest.approx(80, abs=0.01)
    assert figures["supercapacitor_v"] == pytest.approx(35, abs=0.1)
    assert figures["soc_gap"] < 0.02
    assert figures["fuel_cell_pct"] > 80
