"""The keys of Modbus and S0 meters, and of a site without a broker."""

import re

import pytest

from hil.factory import make_site, site_text
from hil.wired import NO_BROKER, S0, modbus
from peakwarden.errors import InputError

SERIAL = 'serial = "/dev/ttyUSB0"'
OTHER = '[meters.other]\nformat = "modbus"\nmodel = "abb_b23"\nmodbus = {{ {} }}'.format
POWER = 'registers.power = {{ type = "float32", unit = "W", address = {} }}'.format
IMPORT_ALONE = 'registers.import = { type = "float32", unit = "kWh", address = 72 }'


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (modbus(model="sdm630"), "Did you mean `eastron_sdm630`?"),
        (modbus("unit = 1"), "modbus.host: is missing. Give `host` for Modbus TCP"),
        (modbus('host = "10.0.0.4:502"'), "The port goes in `port`"),
        (modbus('host = "admin@gateway"'), "give the bare name or address"),
        (modbus(f"{SERIAL}, slave = 2"), "slave: unknown key. Did you mean `unit`?"),
        (modbus(model="custom", more="registers.energy = {}"), "The keys here are power, reactive"),
        (modbus('host = "/dev/ttyUSB0"'), "Write `serial` in place of `host`"),
        (modbus('host = "gateway", baud = 9600'), "baud: belongs to `serial`"),
        (modbus(f"{SERIAL}, unit = 0"), "unit: must be from 1 to 247"),
        (modbus(f"{SERIAL}, baud = 9000"), "9000 is not a baud rate"),
        (modbus(more="unit = 2"), "main.unit: belongs inside `modbus`"),
        (modbus(more='topic = "a"'), "topic: is for meters that send over MQTT"),
        (modbus(more="scale = -1"), "set `invert`"),
        (modbus(more='invert = "yes"'), 'invert: must be true, false or "power"'),
        (
            modbus(model="custom", more=f"{IMPORT_ALONE}\ninvert = true"),
            "meters.main.invert: takes the import from the export register",
        ),
        (modbus(more="poll_seconds = 10\ntimeout_seconds = 10"), "twice `poll_seconds`"),
        (modbus(more=POWER(52)), 'registers: belongs to model = "custom"'),
        (modbus(model="custom"), "registers: is missing"),
        (modbus(model="custom", more=POWER(300053)), "is address 52, with function 4 or 3"),
        (modbus(SERIAL, more=OTHER(SERIAL)), "other.modbus: is also that of meters.main"),
        (
            modbus(SERIAL, more=OTHER(f'{SERIAL}, unit = 2, parity = "E"')),
            "meters.other.modbus.parity: is none in meters.main.modbus",
        ),
        (('topic = "plant/meter"', ""), "meters.main.topic: is missing"),
        (('topic = "plant/meter"', "pin = 5"), 'pin: belongs to format = "s0"'),
        ((S0[0], 'format = "s0"\npulses_per_kwh = 1'), "meters.main.pin: is missing"),
        ((S0[0], 'format = "s0"\npin = 5'), "pulses_per_kwh: is missing"),
        ((S0[0], S0[1].replace("5", "16")), "GPIO 16 is also devices.heater.pin"),
    ],
)
def test_a_mistake_is_named(edit, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_site(edit)


@pytest.mark.parametrize(
    ("meter", "listed"),
    [("modbus", "/dev/ttyUSB0, 9600 8N1"), ("s0", "S0 pulses"), ("mqtt", "factory/meter/main")],
)
def test_init_starts_from_each_way_to_meter(cli, tmp_path, meter, listed):
    (path := tmp_path / "site.toml").write_text(text := cli("init", "--meter", meter).out)
    checked = cli("check", "--for-run", path)
    assert checked.status == 0 and listed in checked.out and "Caution" not in checked.out
    assert ("enabled = false" in text) == (meter != "mqtt")


def test_check_names_what_cannot_work_without_a_broker(cli, tmp_path):
    relay = ("pin = 16", 'relay = { type = "shelly", topic = "heater", stop_when = "on" }')
    path = tmp_path / "site.toml"
    path.write_text(site_text(relay, more=NO_BROKER + '[sync]\ntopic = "sync"'))
    checked, refused = cli("check", path), cli("run", path, "--state-dir", tmp_path)
    assert (checked.status, refused.status) == (0, 2)
    for key in ("meters.main", "devices.heater.relay", "sync.topic"):
        assert f"{key}: needs a broker" in checked.out and f"{key}: needs a broker" in refused.err
    path.write_text(site_text(S0, more=NO_BROKER))
    assert cli("check", "--for-run", path).status == 0
