"""Make the integrations that a site file asks for."""

from wattahead.pipelines.drivers.catalogue import driver_of
from wattahead.service.integrations.battery_control import BatteryControl
from wattahead.service.integrations.home_assistant import HomeAssistantPoller
from wattahead.service.integrations.mqtt import MqttLink
from wattahead.service.integrations.price_feeds import PriceFeedPoller
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite


def integrations_of(live: LiveSite) -> list[Integration]:
    settings = live.site.service
    found: list[Integration] = []
    if settings.mqtt:
        found.append(MqttLink(live, settings.mqtt))
    if settings.home_assistant:
        found.append(HomeAssistantPoller(live, settings.home_assistant))
    if live.site.price_feed:
        found.append(PriceFeedPoller(live))
    if driver := driver_of(live.site):
        ((name, table),) = settings.driver_tables().items()
        found.append(BatteryControl(live, name, driver, table))
    return found
