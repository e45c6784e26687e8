# Untested: this app has never been built, or run under the Supervisor. See docs/home-assistant.md.
name: Wattahead
version: "0.3.0"
slug: wattahead
description: Forecasts PV and load, and plans the home battery
stage: experimental
arch: [aarch64, amd64]
homeassistant_api: true
services: ["mqtt:want"]
ingress: true
ingress_port: 8000
panel_icon: mdi:home-battery
watchdog: http://[HOST]:[PORT:8000]/healthz
# Time to hand the battery back on a stop.
timeout: 45
ports:
  8000/tcp: null
ports_description:
  8000/tcp: The routes, which need the token
map:
  - type: addon_config
    read_only: false
options:
  environment: []
schema:
  token: password?
  environment:
    - name: match(^[A-Z][A-Z0-9_]*$)
      value: password
