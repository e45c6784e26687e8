"""The example farm, served with no data and no models."""

from pathlib import Path

import pytest

from tests.service.rig import served, write_site

EXAMPLE = (Path(__file__).parents[3] / "examples" / "off-grid-farm.toml").read_text()
STATE = {"hydrogen_soc": 0.05, "diesel_on": 1}


@pytest.mark.parametrize("controller", ["mpc", "constant-setpoints"])
def test_the_service_takes_the_assets_state_and_gives_their_orders(tmp_path, controller):
    text = EXAMPLE.replace("[service]\n", '[service]\nstore = "kept.db"\n')
    with served(write_site(tmp_path, f'[control]\ncontroller = "{controller}"', text)) as service:
        assumed = service.post("/plan", {"soc": 0.1})
        assert any("hydrogen_soc = 0.5, diesel_on = 0" in each for each in assumed["warnings"])
        plan = service.post("/plan", {"soc": 0.1, "state": STATE})
        assert plan["controller"].startswith(controller)
        assert not any("assumes" in each for each in plan["warnings"])
        assert plan["assets"]["hydrogen_soc"][0] < 0.1 < assumed["assets"]["hydrogen_soc"][0]
        assert {"hydrogen", "diesel"} <= set(plan["instruction"]["orders"])
        assert service.get("/plan")["assets"] == plan["assets"]
        assert service.get("/home-assistant")["orders"] == plan["instruction"]["orders"]
        assert service.get()["savings"] is None
        route = "/v1/sites/off-grid-farm/plan"
        refusal = service.http.post(route, json={"soc": 0.1, "state": {"hydrogen": 0.4}})
        assert (refusal.status_code, refusal.json()["field"]) == (422, "state")
        assert "hydrogen_soc" in refusal.json()["detail"]
