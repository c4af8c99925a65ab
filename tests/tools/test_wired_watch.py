"""`listen` and `doctor` on Modbus and S0 meters, without a broker."""

import json

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from hil.factory import make_site, site_text
from hil.modbus_server import Sdm630, TcpServer, Unit, float32
from hil.wired import NO_BROKER, S0, S0_PIN, DirectBuses, edge, modbus, pulse
from peakwarden.tools import wired_watch
from peakwarden.tools.meter_watch import MeterWatch

CUSTOM = 'registers.power = {{ type = "float32", unit = "W", address = {}, function = {} }}'.format
READS = "it reads 41.2 kW and 12,345.5 kWh"


@pytest.fixture(autouse=True)
def pins(monkeypatch):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    monkeypatch.setattr(Device, "pin_factory", factory := MockFactory())
    return factory


@pytest.fixture
def judge(cli, tmp_path):
    def run(edit, seconds=0.01):
        (path := tmp_path / "site.toml").write_text(site_text(edit, more=NO_BROKER))
        listened = cli("listen", path, "--seconds", seconds, "--json")
        doctor = cli("doctor", path, "--wait", seconds, "--state-dir", tmp_path, "--json")
        findings = {one.pop("check"): one for one in json.loads(doctor.out)["findings"]}
        assert findings["broker"]["verdict"] == "ok"
        return json.loads(listened.out)["meters"]["main"], findings["meter main"]

    return run


def test_a_sound_meter_is_read(judge):
    with TcpServer({1: Sdm630()}) as server:
        summary, finding = judge(modbus(server.keys), 0.3)
    assert (summary["power_kw"], summary["advice"]) == (41.2, None)
    assert finding == {"verdict": "ok", "message": "reads 12,345.50 kWh and 41.20 kW"}


def sdm630(words):
    (meter := Sdm630()).set(words)
    return meter


@pytest.mark.parametrize(
    ("edit", "units", "advice"),
    [
        (modbus(), {17: Sdm630()}, "Unit 17 answers there and reads 41.2 kW"),
        (modbus(), {}, "does not answer. Check `unit`, `framing`, and its power. None of 248"),
        (modbus(model="janitza_umg96rm"), {1: Sdm630()}, f'With model = "eastron_sdm630" {READS}'),
        # The same function and addresses, but other numbers.
        (
            modbus(model="gavazzi_em340"),
            {1: sdm630({40: "41F3 C28F"})},
            '"eastron_sdm630" it reads',
        ),
        (modbus(), {1: sdm630({52: "F000 4720", 72: "E600 4640"})}, f'"low_first" {READS}'),
        (modbus(), {1: Unit(4, {0: "0000 " * 99})}, "nothing but zeros. Check `model`"),
        (modbus(model="custom", more=CUSTOM(53, 4)), {1: Sdm630()}, "lowered by 1 it reads 41.2"),
        (modbus(model="custom", more=CUSTOM(52, 3)), {1: Sdm630()}, "function = 4 it reads 41.2"),
        (modbus(more='exports = "never"'), {1: Sdm630(kw=-41.2)}, 'set invert = "power"'),
        (
            modbus(more='exports = "never"'),
            {1: sdm630({52: float32(-41_200), 74: float32(99_000)})},
            "invert = true turns it round",
        ),
    ],
)
def test_a_usual_mistake_is_recognised(judge, monkeypatch, edit, units, advice):
    monkeypatch.setattr(wired_watch, "Buses", lambda: DirectBuses(units))
    summary, finding = judge(edit)
    assert summary["verdict"] == finding["verdict"] == "fail"
    assert advice in summary["advice"] and advice in finding["message"]


@pytest.mark.parametrize(
    ("signal", "advice"),
    [
        (lambda pin: None, "no pulse came on GPIO 5"),
        (lambda pin: pulse(pin, 1.0, width=0.002), "never for 5 ms. Lower `debounce_ms`"),
        (lambda pin: edge(pin, 0, 1.0), "stays active"),
        (lambda pin: pulse(pin, 1.0), "only one count came"),
    ],
)
def test_what_an_s0_pin_does_is_explained(pins, signal, advice):
    site = make_site(S0)
    with wired_watch.WiredWatch(site, MeterWatch(site, 0.0)) as wired:
        signal(pins.pin(S0_PIN))
        wired.poll(1e9)
        assert advice in wired.summaries(1e9)["main"].advice and wired.awaited == {"main"}
