"""Runs in Home Assistant's own environment: its core and MQTT integration, without a web server.

Each line of input is null or a service call. Each answer tells all that Home Assistant then has.
"""

import asyncio
import importlib
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.helpers import device_registry, entity_registry

complaints = []


class Complaints(logging.Handler):
    def emit(self, record):
        complaints.append(self.format(record))


async def start(folder, port):
    # Home Assistant warns about itself when it loads two platforms at once, so load them first.
    platforms = {name: [] for name in ("binary_sensor", "button", "number", "select", "sensor")}
    Path(folder, "configuration.yaml").write_text(json.dumps({"mqtt": platforms}))
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update({"http", "file_upload"})  # so that neither is started
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="MQTT",
        data={"broker": "127.0.0.1", "port": port},
        options={},
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        discovery_keys={},
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    return hass


def unknown_keys(hass):
    """The schemas drop a misspelt key in silence."""
    for entity in hass.data["mqtt"].debug_info_entities.values():
        data = entity["discovery_data"]
        if payload := data.get("discovery_payload"):
            module = f"homeassistant.components.mqtt.{data['discovery_hash'][0]}"
            known = importlib.import_module(module).DISCOVERY_SCHEMA(dict(payload))
            yield from (f"unknown key {key}" for key in payload.keys() - known.keys())


def survey(hass):
    entities = {}
    for entry in entity_registry.async_get(hass).entities.values():
        if state := hass.states.get(entry.entity_id):
            entities[entry.unique_id] = {"id": entry.entity_id, "state": state.state}
            entities[entry.unique_id] |= state.attributes
    return {
        "entities": entities,
        "devices": [device.name for device in device_registry.async_get(hass).devices.values()],
        "complaints": [*complaints, *unknown_keys(hass)],
    }


async def main(folder, port):
    logging.getLogger().addHandler(Complaints(logging.WARNING))
    hass = await start(folder, int(port))
    while line := await asyncio.to_thread(sys.stdin.readline):
        if call := json.loads(line):
            await hass.services.async_call(*call, blocking=True)
        print(json.dumps(survey(hass), default=str), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
