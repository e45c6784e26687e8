"""Make the integrations that a site file asks for."""

from wattahead.service.integrations.home_assistant import HomeAssistantPoller
from wattahead.service.integrations.mqtt import MqttLink
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite


def integrations_of(live: LiveSite) -> list[Integration]:
    settings = live.site.service
    found: list[Integration] = []
    if settings.mqtt:
        found.append(MqttLink(live, settings.mqtt))
    if settings.home_assistant:
        found.append(HomeAssistantPoller(live, settings.home_assistant))
    return found
