import asyncio
import json
import socket

import pytest

from hil.broker import HOST, free_port
from hil.factory import make_site, site_text
from hil.wired import NO_BROKER, modbus
from peakwarden.config.file import parse_site
from peakwarden.demo.meter import DemoMeter, load_kw


def write_site(folder, keys, *model):
    path = folder / "site.toml"
    path.write_text(site_text(modbus(keys, *model), more=NO_BROKER))
    return path


@pytest.mark.parametrize(
    "model",
    [
        ("eastron_sdm630",),
        ("gavazzi_em340", "scale = 40"),
        ("eastron_sdm630", "invert = true"),
        ("eastron_sdm630", 'invert = "power"'),
    ],
)
def test_listen_reads_the_power_that_it_plays(cli, tmp_path, model):
    path = write_site(tmp_path, f'host = "{HOST}", port = {free_port()}, unit = 7', *model)

    async def listen():
        serves = asyncio.Event()
        meter = DemoMeter(parse_site(path.read_text()), 72.0)
        task = asyncio.create_task(meter.serve(lambda _: serves.set()))
        await serves.wait()
        ran = await asyncio.to_thread(cli, "listen", path, "--seconds", 1, "--json")
        task.cancel()
        return json.loads(ran.out)

    assert asyncio.run(listen())["meters"]["main"]["power_kw"] == pytest.approx(72.0)


def test_its_load_falls_by_what_is_shed_but_not_in_monitor_mode():
    site = make_site(
        more='[devices.saw]\nkw = 7\n[devices.cars]\nkind = "adjustable"\nkw = 22\n'
        '[devices.store]\nkind = "battery"\nkw = 30\nkwh = 60\n'
    )
    devices = {
        "saw": {"off": True},
        "cars": {"off": False, "setpoint_kw": 12.0},
        "store": {"off": False, "setpoint_kw": -20.0},
    }
    assert load_kw(site, 200, {"driving": True, "devices": devices}) == 200 - 7 - 10 - 20
    assert load_kw(site, 200, {"driving": False, "devices": devices}) == 200
    assert load_kw(site, 200, None) == 200


def test_it_plays_no_meter_that_is_elsewhere(cli, tmp_path):
    ran = cli("demo-meter", write_site(tmp_path, 'serial = "/dev/ttyUSB0"'))
    assert ran.status == 2
    assert f'host = "{HOST}"' in ran.err


def test_a_port_in_use_is_named(cli, tmp_path):
    with socket.create_server((HOST, 0)) as taken:
        port = taken.getsockname()[1]
        ran = cli("demo-meter", write_site(tmp_path, f'host = "{HOST}", port = {port}'))
    assert ran.status == 2
    assert f"port {port} is in use" in ran.err
