"""The Home Assistant entities of a site. Their keys become unique ids, so none may change.

Templates hold ids only, never a name: Home Assistant would run a name as code.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from peakwarden.config.schema.site import HIGHEST_COMMAND_KW, Site
from peakwarden.model.cycle import Phase
from peakwarden.model.modes import Mode
from peakwarden.runtime.api.topics import Topics

EXPIRY_SECONDS = 60
TEMPORARY_MINUTES = 60
DEVICE_PLACES = (
    "binary_sensor/off",
    *(f"sensor/{key}" for key in ("phase", "reason", "until", "lamp", "starts")),
    *(f"sensor/{key}" for key in ("setpoint", "shed", "charge")),
    "number/keep_running",
    "button/restarted",
)
"""Every `<platform>/<key>` that a device can have."""
_MAX_STATE_LETTERS = 255
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh"}
_CHARGE = {"device_class": "battery", "state_class": "measurement", "unit_of_measurement": "%"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


class Entity(NamedTuple):
    platform: str
    key: str
    name: str
    config: dict[str, Any]


def _on_off(condition: str) -> str:
    return f"'ON' if {condition} else 'OFF'"


def _entity(platform: str, key: str, name: str, expression: str, **config: object) -> Entity:
    """`value_json` is the state. A null in it renders as `None`, which means unknown."""
    if platform in ("sensor", "binary_sensor"):
        config["expire_after"] = EXPIRY_SECONDS  # a hung control loop sends no last will
    return Entity(platform, key, name, {"value_template": f"{{{{ {expression} }}}}", **config})


def _measure(key: str, name: str, expression: str, **config: object) -> Entity:
    return _entity("sensor", key, name, expression, suggested_display_precision=1, **config)


def _attributes(site: Site, expression: str) -> dict[str, str]:
    return {
        "json_attributes_topic": Topics(site.id).state,
        "json_attributes_template": f"{{{{ {expression} | tojson }}}}",
    }


def site_entities(site: Site) -> list[Entity]:
    controls = _site_controls(site) if site.commands.enabled else ()
    return [*_figures(site), *_signals(site), *controls]


def _figures(site: Site) -> Iterator[Entity]:
    for key, name in (
        ("power", "Power"),
        ("limit", "Limit"),
        ("headroom", "Headroom"),
        ("shed", "Shed power"),
        ("manual", "To turn off by hand"),
    ):
        real = " if value_json.driving else 0" if key in ("shed", "manual") else ""
        yield _measure(key, name, f"value_json.{key}_kw{real}", **_POWER)
    forecast = (
        "if value_json.decided_at and "
        "(value_json.power_kw is not none or value_json.headroom_kw is not none) else none"
    )
    mean = f"(value_json.projected_kwh * {60 // site.limit.interval_minutes}) | round(2)"
    yield _measure("projected_mean", "Expected mean power", f"{mean} {forecast}", **_POWER)
    yield _measure(
        "projected", "Expected energy", f"value_json.projected_kwh {forecast}", **_ENERGY
    )
    yield _measure("budget", "Energy budget", "value_json.budget_kwh", **_ENERGY)
    each_interval = {
        "state_class": "total",
        "last_reset_value_template": "{{ value_json.interval_start }}",
        **_ENERGY,
    }
    if site.limit.rolling_minutes:  # summed, overlapping windows would count each kWh many times
        each_interval = _ENERGY
    yield _measure("used", "Energy used", "value_json.used_kwh", **each_interval)
    unmeasured = "value_json.estimated_kwh"
    yield _measure("estimated", "Energy not measured", unmeasured, **each_interval, **_DIAGNOSTIC)
    end = "value_json.interval_end"
    yield _entity("sensor", "interval_end", "Interval end", end, device_class="timestamp")
    peak = _attributes(site, "value_json.peak")
    yield _measure("peak", "Period peak", "value_json.peak.kw", **_POWER, **peak)
    currency = site.tariff.currency if site.tariff else ""
    unit = {"unit_of_measurement": currency} if currency else {}
    yield _entity(
        "sensor",
        "saving",
        "Estimated saving",
        "value_json.saving.money",
        state_class="total",
        last_reset_value_template="{{ value_json.saving.period_start }}",
        suggested_display_precision=0,
        **unit,
        **({"device_class": "monetary"} if re.fullmatch("[A-Z]{3}", currency) else {}),
    )


def _signals(site: Site) -> Iterator[Entity]:
    modes = {"device_class": "enum", "options": get_args(Mode)}
    yield _entity("sensor", "mode", "Mode", "value_json.mode", **modes)
    yield _entity("sensor", "summary", "Summary", f"value_json.summary[:{_MAX_STATE_LETTERS}]")
    reason = f"(value_json.limit_reason or 'None')[:{_MAX_STATE_LETTERS}]"
    yield _entity("sensor", "limit_reason", "Reason for the limit", reason)
    listed = _attributes(site, "{'alarms': value_json.alarms}")
    count = "value_json.alarms | count"
    yield _entity("sensor", "alarms", "Alarms", count, state_class="measurement", **listed)
    unacknowledged = "value_json.alarms | rejectattr('acknowledged') | list"
    for key, name, condition in (
        ("alarm", "Unacknowledged alarm", unacknowledged),
        ("foreman_lamp", "Foreman lamp", "value_json.foreman_lamp and value_json.driving"),
        ("meter_lost", "Meter lost", "value_json.meter_lost"),
    ):
        yield _entity("binary_sensor", key, name, _on_off(condition), device_class="problem")


def _button(key: str, name: str, topic: str, payload: str, **config: object) -> Entity:
    return Entity("button", key, name, {"command_topic": topic, "payload_press": payload, **config})


def _site_controls(site: Site) -> Iterator[Entity]:
    topics, (low_kw, high_kw) = Topics(site.id), site.command_range_kw
    limit, temporary = topics.command("limit"), topics.command("temporary_limit")
    own_kw = [site.limit.kw]
    if site.limit.is_auto:
        own_kw = [site.limit.min_kw or 0, site.limit.max_kw or HIGHEST_COMMAND_KW]
    box = {"device_class": "power", "unit_of_measurement": "kW", "mode": "box", "step": 0.1}
    # Home Assistant drops a state outside a number's range. The service checks each command.
    box |= {
        "min": min(low_kw, *own_kw),
        "max": max(high_kw, *own_kw, *(window.kw for window in site.limit.windows)),
    }
    base = "value_json.base_limit_kw"
    yield _entity("number", "set_limit", "Set limit", base, command_topic=limit, **box)
    yield _button("reset_limit", "Reset limit", limit, "null")
    yield _entity(
        "number",
        "temporary_limit",
        f"Temporary limit for {TEMPORARY_MINUTES} min",
        "value_json.temporary_limit.kw if value_json.temporary_limit else none",
        command_topic=temporary,
        command_template=f'{{"kw": {{{{ value }}}}, "minutes": {TEMPORARY_MINUTES}}}',
        **box,
    )
    yield _button("end_temporary_limit", "End temporary limit", temporary, "null")
    modes = {"command_topic": topics.command("mode"), "options": get_args(Mode)}
    yield _entity("select", "set_mode", "Set mode", "value_json.mode", **modes)
    yield _button("acknowledge", "Acknowledge alarms", topics.command("acknowledge"), "all")
    yield _button(
        "strike_peak",
        "Strike the period peak as false",
        topics.command("strike_peak"),
        "strike",
        command_template="{{ {'interval_start': this.attributes.interval_start} | tojson }}",
        entity_category="config",
        **_attributes(site, "value_json.peak"),
    )
    answer = f"(('' if value_json.ok else 'Refused: ') ~ value_json.message)[:{_MAX_STATE_LETTERS}]"
    config = {"state_topic": topics.result, "value_template": f"{{{{ {answer} }}}}"}
    yield Entity("sensor", "result", "Last command", config)


def device_entities(site: Site, device_id: str) -> Iterator[Entity]:
    device = site.devices[device_id]
    name, own = site.device_name(device_id), f"value_json.devices['{device_id}']"

    def entity(platform: str, key: str, words: str, expression: str, **config: object) -> Entity:
        known = f"({expression}) if '{device_id}' in value_json.devices else none"
        return _entity(platform, key, f"{name} {words}", known, **config)

    # A stop that monitor mode only proposes must not set off an automation.
    proposed = f"{own}.off" if device.is_switched else f"{own}.shed_kw > 0"
    would = "would_stop" if device.is_switched else "would_shed"
    phase = f"{own}.phase if value_json.driving else '{would}' if {proposed} else 'running'"
    phases = [*(one.value for one in Phase), would]
    yield entity("sensor", "phase", "phase", phase, device_class="enum", options=phases)
    yield entity("sensor", "reason", "reason", f"{own}.reason[:{_MAX_STATE_LETTERS}]")
    if device.is_switched:
        held = _on_off(f"value_json.driving and {own}.off")
        yield entity("binary_sensor", "off", "held off", held)
        yield entity("sensor", "until", "until", f"{own}.until", device_class="timestamp")
        lifelong = {"state_class": "total_increasing", **_DIAGNOSTIC}
        yield entity("sensor", "starts", "starts", f"{own}.starts", **lifelong)
    else:
        setpoint = f"{own}.setpoint_kw if value_json.driving else none"
        yield entity("sensor", "setpoint", "setpoint", setpoint, **_POWER)
        shed = f"{own}.shed_kw if value_json.driving else 0"
        yield entity("sensor", "shed", "shed power", shed, **_POWER)
    if device.kind == "battery":
        # A dry run goes on from the charge that it would have left.
        charge = f"{own}.charge_percent if value_json.driving else none"
        yield entity("sensor", "charge", "charge", charge, **_CHARGE)
    if device.has_lamp:
        lamps = ["off", "on", "flashing"]
        yield entity("sensor", "lamp", "lamp", f"{own}.lamp", device_class="enum", options=lamps)
    if not site.commands.enabled:
        return
    command, max_minutes = Topics(site.id).command, site.commands.max_keep_running_minutes
    end = f"{own}.keep_running_until"
    left = f"((as_timestamp({end}) - as_timestamp(value_json.time)) / 60) | round(0, 'ceil') | int"
    yield entity(
        "number",
        "keep_running",
        "keep running",
        f"([0, {left}, {max_minutes}] | sort)[1] if {end} else 0",
        command_topic=command("keep_running"),
        command_template=f'{{"device": "{device_id}", "minutes": {{{{ value }}}}}}',
        device_class="duration",
        unit_of_measurement="min",
        mode="box",
        min=0,
        max=max_minutes,
    )
    if device.kind == "manual_restart":
        payload = json.dumps({"device": device_id})
        yield _button("restarted", f"{name} is restarted", command("confirm_restart"), payload)
