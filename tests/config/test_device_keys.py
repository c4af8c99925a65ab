"""The keys of adjustable loads, batteries, presets and groups."""

import re
import tomllib
from pathlib import Path

import pytest

from hil.factory import make_site
from hil.steered import BATTERY_KEYS, CHARGERS, CHARGERS_KEYS, device, steered_site, steered_text
from peakwarden.config.review import cautions, missing_for_run
from peakwarden.config.schema.presets import PRESETS
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.io.modbus.codec import encode

MANUAL = Path(__file__).parents[2] / "docs" / "devices.md"

FANS = "devices.a = { kw = 5 }\ndevices.b = { kw = 5 }\n"
GATEWAY = 'modbus = { host = "127.0.0.1" }'


def load(keys):
    return device("x", f"{CHARGERS_KEYS}, {keys}")


def battery(keys):
    return device("x", f'kind = "battery", kw = 30, {keys}')


def register(keys, unit="W"):
    return f'setpoint = {{ {GATEWAY}, unit = "{unit}", register = {{ address = 1, {keys} }} }}'


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (load("min_kw = 44"), "x.min_kw: leaves nothing to adjust"),
        (load("steps_kw = [0, 20]"), "x.steps_kw: must go from a lower level up to `kw`, 44"),
        (load("steps_kw = [0, 44], min_kw = 4"), "x.steps_kw: replaces `min_kw`"),
        (load("steps_kw = [44]"), "x.steps_kw: needs 2 or more entries"),
        (load("cost = 400"), "or { per_kwh = 400 }"),
        (load('setpoint = { topic = "a", unit = "A", phases = true }'), "phases: must be a number"),
        (load("off_below_min = true"), "x.min_kw: is missing"),
        (load("pin = 16"), 'x.pin: belongs to kind = "contactor"'),
        (load('preset = "fan"'), 'x.preset: belongs to kind = "contactor"'),
        (load("cost = { start = 2 }"), "x.cost.start: is not for kind"),
        (load('setpoint = "cars/set"'), "x.setpoint: write it as { topic ="),
        (load('setpoint = { topic = "a" }'), "x.setpoint.unit: is missing"),
        (load('setpoint = { topic = "a", unit = "kw" }'), "Did you mean `kW`?"),
        (load('setpoint = { topic = "a", unit = "W", phases = 1 }'), "phases: belongs to unit"),
        (load('setpoint = { topic = "a", unit = "W", scale = 2 }'), "The keys here are topic"),
        (load('setpoint = { topic = "main", unit = "W" }'), "is also the topic of meters.main"),
        (load(f'setpoint = {{ {GATEWAY}, unit = "W" }}'), "x.setpoint.register: is missing"),
        (load(register('type = "int16"')), "x.setpoint.register: a int16 cannot hold 44000"),
        (load(register('type = "int16", scale = 1000', "kW")), "would get 0 for 44 kW"),
        (load(register('type = "int32", function = 4')), "must be a holding register"),
        (load(register('type = "int32", scal = 2')), "Did you mean `scale`?"),
        (
            CHARGERS + load('setpoint = { topic = "chargers/set", unit = "W" }'),
            "of devices.chargers",
        ),
        (battery("efficiency = 0.9"), "x.kwh: is missing"),
        (battery("kwh = 50000"), "For Wh, write 50"),
        (battery("kwh = 50, efficiency = 90"), "x.efficiency: "),
        (battery('kwh = 50, efficiency = "88 %"'), "Write the bare number 0.88"),
        (battery('kwh = 50, reserve_percent = "10 %"'), "Write the bare number 10"),
        (battery("capacity = 50"), "x.capacity: unknown key. Did you mean `kwh`?"),
        (battery("kwh = 50, reserve_percent = 100"), "x.reserve_percent: must be less than 100"),
        (battery("kwh = 50, " + register('type = "uint16"')), "a uint16 cannot hold -30000"),
        (battery('kwh = 50, soc = { topic = "x/set" }'), "x.setpoint: is also devices.x.soc"),
        ('devices.a = { kw = 5, preset = "fans" }', "Did you mean `fan`?"),
        ("devices.a = { kw = 5, max_starts_per_hour = 0.5 }", "a.max_starts_per_hour: must be"),
        ("devices.a = { kw = 5, kwh = 9 }", 'a.kwh: belongs to kind = "battery"'),
        (FANS + 'groups = [{ devices = ["a", "c"] }]', "groups[0].devices: there is no device 'c'"),
        (FANS + 'groups = [{ devices = ["a", "b"], max_off = 2 }]', "max_off: lets all be off"),
        (FANS + 'groups = { devices = ["a", "b"] }', "groups: write each as [[groups]]"),
        (FANS + CHARGERS + 'groups = [{ devices = ["a", "chargers"] }]', "takes a setpoint"),
    ],
)
def test_an_impossible_setting_is_named(tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        steered_site(tables)


def test_a_preset_fills_in_what_the_site_file_leaves_out():
    table = 'devices.a = { kw = 5, preset = "cold_room", on_minutes = 7 }'
    one = steered_site(table).devices["a"]
    assert {(stop.off, stop.on) for stop in one.stops} == {(off, 7) for off in range(5, 21)}
    assert (one.max_starts_per_hour, one.min_run.share) == (3, 0.7)


def test_an_old_site_file_keeps_its_rules_and_is_warned_of_many_starts():
    site = steered_site("devices.a = { kw = 5, pin = 16 }")
    assert {(stop.off, stop.on) for stop in site.devices["a"].stops} == {
        (n, 5) for n in range(2, 11)
    }
    assert site.devices["a"].max_starts_per_hour is None
    assert [line[:40] for line in cautions(site)] == ["devices.a: may start 8.6 times an hour, "]
    for keys in ('preset = "heater"', "max_starts_per_hour = 9", "on_minutes = 8"):
        assert not list(cautions(steered_site(f"devices.a = {{ kw = 5, pin = 16, {keys} }}")))


def test_a_charger_whose_lowest_current_is_below_six_amperes_is_pointed_out():
    keys = 'off_below_min = true, setpoint = { topic = "a", unit = "A" }, min_kw = '
    assert "Write 4.14" in next(cautions(steered_site(load(keys + "4.1"))))
    assert not list(cautions(steered_site(load(keys + "4.14"))))


def test_a_decimal_comma_among_the_steps_is_pointed_out():
    assert "not in order" in next(cautions(steered_site(load("steps_kw = [0, 7,5, 44]"))))
    for steps in ("[0, 7.5, 44]", "[44, 7.5, 0]"):
        assert not list(cautions(steered_site(load(f"steps_kw = {steps}"))))


def test_a_reserve_written_as_a_fraction_is_pointed_out():
    assert "write 20" in next(cautions(steered_site(battery("kwh = 50, reserve_percent = 0.2"))))


def test_run_needs_a_setpoint_and_a_state_of_charge():
    site = make_site(more='[devices.x]\nkind = "battery"\nkw = 5\nkwh = 9')
    assert [line.split(":")[0] for line in missing_for_run(site)] == [
        "devices.x.soc",
        "devices.x.setpoint",
    ]
    assert not list(missing_for_run(steered_site(device("battery", BATTERY_KEYS))))


def test_the_manuals_recipes_can_run_and_send_what_their_devices_expect():
    fans = "".join(f'devices.fan{n} = {{ kw = 9, pin = 2{n}, preset = "fan" }}\n' for n in (1, 2))
    sent = {}
    for recipe in re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL):
        tables = tomllib.loads(recipe)
        base = tomllib.loads(steered_text(fans))
        site = Site.model_validate(
            base | tables | {key: base[key] | tables.get(key, {}) for key in ("devices", "meters")}
        )
        assert not list(missing_for_run(site))
        for key, one in site.devices.items():
            if end := one.setpoint:
                numbers = [end.number(kw, one.kw) for kw in (one.ranges_kw[0][0], one.kw)]
                sent[key] = [encode(end.value, n) if end.value else n for n in numbers]
    assert sent == {
        "evcc": [1, 44_000],
        "keba": [[6000], [32_000]],
        "alfen": [[0, 0], [0x4200, 0]],
        "victron": [[65_536 - 8000], [8000]],
    }


def test_the_manual_gives_each_preset_as_it_is():
    for name, rules in PRESETS.items():
        cells = name, *rules["off_minutes"], rules["on_minutes"], rules["max_starts_per_hour"]
        assert "| `{}` | {} to {} | {} | {} |".format(*cells) in MANUAL.read_text()
