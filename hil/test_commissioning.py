"""`release`, `doctor` and `wiring-test`, against Mosquitto, mock pins and fake relays."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from gpiozero import OutputDevice

from hil.broker import HOST, Mosquitto, free_port, wait_until
from hil.fake_relays import FakeShelly, FakeTasmota, on_broker, repeating
from peakwarden.config.file import load_site
from peakwarden.config.schema.service import Mqtt
from peakwarden.io import lock, systemd
from peakwarden.io.gpio.pins import Pins
from peakwarden.io.lock import locked
from peakwarden.io.mqtt import MqttLink
from peakwarden.io.store.store import Store
from peakwarden.tools import doctor as checks
from peakwarden.tools import hand_control, relay_orders
from tests.io.outputs.rig import relay

FAN = 'kind = "manual_restart", pin = 24, lamp_pin = 25, button_pin = 5'


def history(factory, number):
    return [bool(change.state) for change in factory.pin(number).states]


def write_site(folder, port, tables="", **devices):
    lines = [
        'site.id = "works"',
        "limit.kw = 100",
        "web.enabled = false",
        f"mqtt.port = {port}",
        'meters.main = { topic = "meter/main", pulses_per_kwh = 100 }',
        *(f"devices.{key} = {{ kw = 10, {keys} }}" for key, keys in devices.items()),
        tables,
    ]
    path = folder / "site.toml"
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """Answers end the wait, so this only keeps a busy machine from failing a test."""
    monkeypatch.setattr(relay_orders, "ANSWER_SECONDS", 30)


@contextmanager
def publishing(broker, topic, payload, retain=False):
    def send_again():
        time.sleep(0.02)
        if not retain:
            link.publish(topic, payload)

    with MqttLink(Mqtt(host=HOST, port=broker.port), [topic]) as link:
        assert link.wait_connected()
        link.publish(topic, payload, retain=retain)
        assert link.inbox.wait(60)
        with repeating(send_again):
            yield


def leave_driven(pins, **levels):
    for name, level in levels.items():
        pins.pin(name).output_with_state(level)


def test_fault_15_release_frees_what_a_killed_service_left_driven(cli, pins, broker, tmp_path):
    devices = {"a": "pin = 16", "b": "pin = 17, active_low = true", "fan": FAN}
    site = write_site(tmp_path, broker.port, **devices, t=relay("t"), s=relay("s", "shelly", "off"))
    leave_driven(pins, GPIO16=True, GPIO17=False, GPIO25=True)
    tasmota, shelly = FakeTasmota("t", on=True), FakeShelly("s", on=False)
    with on_broker(broker, tasmota, shelly):
        ran = cli("release", site)
    assert ran == (0, "Released GPIO 16, 17, 24, 25.\nReleased the relays of s, t.\n", "")
    assert [history(pins, n)[-1] for n in (16, 17, 24, 25)] == [False, True, False, False]
    assert (tasmota.on, shelly.on) == (False, True)


@pytest.mark.parametrize("tables", ["", 'mqtt.username = "a"\nmqtt.password_file = "gone"'])
def test_fault_15_release_frees_the_pins_without_a_broker(cli, pins, tmp_path, tables):
    leave_driven(pins, GPIO16=True)
    ran = cli("release", write_site(tmp_path, free_port(), tables, a="pin = 16", t=relay("t")))
    assert (ran.status, history(pins, 16)[-1]) == (0, False)
    assert "No confirmation from the relays of t" in ran.err


@pytest.mark.parametrize("edit", ["[broken", "devices.a = { kw = 1, pin = 16, active_low = true }"])
def test_fault_15_release_goes_by_the_pins_that_ran(cli, pins, tmp_path, monkeypatch, edit):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    Pins(load_site(write_site(tmp_path, free_port(), a="pin = 16", b="pin = 17")).pins()).close()
    leave_driven(pins, GPIO16=True, GPIO17=True)
    ran = cli("release", write_site(tmp_path, free_port(), edit))
    assert ran.status == (2 if edit == "[broken" else 0)
    assert [history(pins, n)[-1] for n in (16, 17)] == [False, False]


def test_release_goes_on_past_a_busy_pin(cli, pins, tmp_path):
    leave_driven(pins, GPIO17=True)
    with OutputDevice(16):
        ran = cli("release", write_site(tmp_path, free_port(), a="pin = 16", b="pin = 17"))
    assert (ran.status, history(pins, 17)[-1]) == (1, False)
    assert "Not released: devices.a.pin: GPIO 16" in ran.err


@pytest.fixture
def doctor(cli, pins, mocker, tmp_path):
    mocker.patch.object(checks, "CGROUP_CONTROLLERS", tmp_path / "controllers")
    mocker.patch.object(systemd, "clock_is_synchronized", return_value=True)

    def run(site, *options):
        ran = cli("doctor", site, "--json", *options)
        result = json.loads(ran.out)
        assert ran.status == (0 if result["ok"] else 1)
        return [f"{one['verdict']} {one['check']}: {one['message']}" for one in result["findings"]]

    return run


def said(findings, start, words=""):
    return any(line.startswith(start) and words in line for line in findings)


def test_doctor_passes_a_sound_site_and_switches_nothing(cli, doctor, pins, broker, tmp_path):
    site = write_site(
        tmp_path,
        broker.port,
        fan=FAN,
        t=relay("t"),
        s=relay("s", "shelly", "off"),
    )
    site.write_text(site.read_text().replace("kw = 10,", 'kw = 10, preset = "fan",'))
    tasmota, shelly = FakeTasmota("t"), FakeShelly("s", on=True)
    tasmota.power_up, shelly.power_up = False, True
    tasmota.add_boot_rule("OFF")
    with on_broker(broker, tasmota, shelly), publishing(broker, "meter/main", '{"pulses": 4821}'):
        findings = doctor(site, "--wait", 3600)
        ran = cli("doctor", site, "--wait", 2)
    assert [line.split(":")[0] for line in findings] == [
        *("ok site file", "ok clock", "ok state folder", "ok broker", "ok meter main"),
        *("ok relay t", "ok relay s", "ok GPIO", "warn GPIO"),
    ]
    assert "OK    meter main: reads 48.21 kWh.\n" in ran.out
    assert (history(pins, 24), tasmota.history, shelly.history) == ([False], [False], [True])
    assert pins.pin(24).function == "input"
    assert not (tmp_path / "state").exists()


def test_doctor_only_warns_of_a_clock_that_the_site_file_trusts(doctor, tmp_path):
    systemd.clock_is_synchronized.return_value = False
    site = write_site(tmp_path, free_port(), a="pin = 16")
    site.write_text(site.read_text() + "\n[sync]\ntrust_clock = true\n")
    assert said(doctor(site), "warn clock", "Compare it with a watch")


def test_doctor_says_how_to_mend_each_fault(doctor, tmp_path, mocker):
    systemd.clock_is_synchronized.return_value = False
    mocker.patch.object(checks, "BOOT_CONFIG", tmp_path / "config.txt")
    (tmp_path / "config.txt").write_text("#dtparam=strict_gpiod\n")
    (tmp_path / "state").mkdir()
    (tmp_path / "state/peakwarden.db").write_bytes(b"not a database" * 100)
    button = 'kind = "manual_restart", pin = 20, button_pin = 2, button_active_low = false'
    findings = doctor(write_site(tmp_path, free_port(), a="priority = 1", b=button))
    assert said(findings, "fail site file", "devices.a.pin")
    assert said(findings, "fail clock", "timedatectl set-ntp true")
    assert said(findings, "fail database", "is damaged")
    assert said(findings, "fail broker", "Start the broker")
    assert said(findings, "fail GPIO", "devices.b.button_pin: GPIO 2 cannot be used")
    assert said(findings, "warn GPIO", "Add dtparam=strict_gpiod")
    assert (tmp_path / "state/peakwarden.db").read_bytes() == b"not a database" * 100


def test_doctor_leaves_a_running_service_its_pins(doctor, pins, tmp_path):
    site = write_site(tmp_path, free_port(), a="pin = 16")
    with locked(tmp_path / "installed"), Store(tmp_path / "installed"):
        leave_driven(pins, GPIO16=True)
        findings = doctor(site)
    assert said(findings, "ok state folder", "installed is in use by the service")
    assert said(findings, "ok database")
    assert (pins.pin(16).function, pins.pin(16).state) == ("output", True)


def test_doctor_checks_the_login_and_the_folder_given(doctor, tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        site = write_site(tmp_path, broker.port)
        findings = doctor(site, "--state-dir", site / "state")
    assert said(findings, "fail broker", "refuses the login")
    assert said(findings, "fail state folder", "site.toml is a file")


@pytest.mark.parametrize(
    ("topic", "payload", "retain", "words"),
    [
        ("meter/mian", '{"pulses": 1}', False, "no reading came on meter/main in 1 s"),
        ("meter/main", '{"pulses": 1}', True, "only a retained message"),
        ("meter/main", '{"count": 1}', False, "holds no `pulses`. Check `format`"),
    ],
)
def test_doctor_says_why_a_meter_is_not_read(
    doctor, broker, tmp_path, topic, payload, retain, words
):
    with publishing(broker, topic, payload, retain):
        findings = doctor(write_site(tmp_path, broker.port), "--wait", 1)
    assert said(findings, "fail meter main", words)


@pytest.mark.parametrize(
    ("keys", "kw", "start", "words"),
    [
        ("", "150000", "fail", "more than 1000 kW"),
        (', exports = "never"', "-80", "fail", "clamps"),
        (', exports = "any_time"', "-80", "ok", "reads -80.00 kW"),
    ],
)
def test_fault_23_doctor_judges_what_a_meter_reads(
    doctor, broker, tmp_path, keys, kw, start, words
):
    meter = f'meters.annex = {{ format = "generic", topic = "annex", unit = "kW"{keys} }}'
    with publishing(broker, "annex", kw):
        findings = doctor(write_site(tmp_path, broker.port, meter), "--wait", 1)
    assert said(findings, f"{start} meter annex", words)


@pytest.mark.parametrize("controllers", ["cpuset cpu io pids", "cpuset cpu io memory pids"])
def test_doctor_says_when_memory_is_not_limited(doctor, tmp_path, controllers):
    checks.CGROUP_CONTROLLERS.write_text(controllers)
    findings = doctor(write_site(tmp_path, free_port(), a="pin = 16"))
    assert said(findings, "warn memory", "cgroup_enable=memory") == ("memory" not in controllers)


def test_doctor_finds_relays_that_could_leave_a_load_off(doctor, broker, tmp_path, monkeypatch):
    monkeypatch.setattr(relay_orders, "ANSWER_SECONDS", 1.5)
    devices = {"t": relay("t", stop_when="off"), "s": relay("s", "shelly"), "gone": relay("gone")}
    site = write_site(tmp_path, broker.port, **devices)
    shelly = FakeShelly("s", on=True)
    shelly.power_up = False
    with on_broker(broker, FakeTasmota("t", on=True), shelly):
        findings = doctor(site, "--wait", 0.01)
    assert said(findings, "fail relay t", "`PowerOnState 1`")
    assert said(findings, "warn relay s", "`stop_when` is the wrong way round")
    assert said(findings, "fail relay gone", "does not answer")


@pytest.mark.parametrize(
    ("stop_when", "rule", "pulse_time", "start", "words"),
    [
        ("on", None, 0, "fail", "`Rule1 ON Power1#Boot DO Power1 OFF ENDON` and `Rule1 1`"),
        ("off", ("OFF", "ON"), 0, "fail", "`Rule1 ON Power1#Boot DO Power1 ON ENDON`"),
        ("on", ("OFF", "OFF"), 0, "fail", "restarts during a stop"),
        ("off", ("ON", "ON"), 0, "ok", "after a power cut or a restart"),
        ("on", "no rules", 280, "ok", "after a power cut or a restart"),
        ("on", None, 3700, "fail", "restarts during a stop"),
        ("on", ("OFF", "ON"), 50, "fail", "ends each stop after 5 s. Enter `PulseTime1 0`"),
        ("off", ("ON", "ON"), 280, "fail", "switches its load off after 180 s"),
    ],
)
def test_fault_32_doctor_checks_what_ends_a_stop_after_a_restart(
    doctor, broker, tmp_path, stop_when, rule, pulse_time, start, words
):
    plug = FakeTasmota("t", on=stop_when == "off")
    plug.power_up, plug.pulse_time = plug.on, pulse_time
    if rule == "no rules":
        plug.rules = None
    elif rule:
        plug.add_boot_rule(*rule)
    site = write_site(tmp_path, broker.port, t=relay("t", stop_when=stop_when))
    with on_broker(broker, plug):
        assert said(doctor(site, "--wait", 0.01), f"{start} relay t", words)
    assert len(plug.history) == 1


def test_doctor_names_a_wrong_channel(doctor, broker, tmp_path, monkeypatch):
    monkeypatch.setattr(relay_orders, "ANSWER_SECONDS", 1.5)
    third = ", channel = 3"
    devices = {"t": relay("t", extra=third), "s": relay("s", "shelly", extra=third)}
    with on_broker(broker, FakeTasmota("t"), FakeShelly("s")):
        findings = doctor(write_site(tmp_path, broker.port, **devices), "--wait", 0.01)
    assert said(findings, "fail relay t", "has no output 3. Check `channel`")
    assert said(findings, "fail relay s", "Check `channel`")


def test_wiring_test_asks_first_and_drives_one_output_at_a_time(cli, pins, tmp_path, electrician):
    tables = "foreman.lamp_pin = 12\nheartbeat.pin = 13\nsync.pin = 6"
    site = write_site(tmp_path, free_port(), tables, a="pin = 16", fan=FAN)
    steps = []

    def answer(question):
        driven = [n for n in (12, 16, 24, 25) if True in history(pins, n)]
        if question.endswith(")?"):
            assert not any(pins.pin(n).state for n in (12, 13, 16, 24, 25))
        elif driven and "Released" not in question:
            assert True in history(pins, 13)
            steps.append(driven)
        elif "Make and break" in question:
            pins.pin(5).drive_low()
        for number in (12, 13, 16, 24, 25):
            pins.pin(number).states.clear()
        return True

    electrician(answer)
    ran = cli("wiring-test", site)
    assert steps == [[12], [16], [25], [24]]
    assert ran.status == 1
    assert "10 right, 1 wrong, 0 skipped.\nWRONG  sync.pin: the contact is not seen" in ran.out


def test_wiring_test_drives_nothing_that_is_declined(cli, pins, tmp_path, electrician):
    electrician(lambda question: not question.startswith(("Stop", "Flash", "Try")))
    site = write_site(tmp_path, free_port(), a="pin = 16", fan=FAN)
    ran = cli("wiring-test", site, "--device", "fan")
    assert (ran.status, "1 right, 0 wrong, 3 skipped" in ran.out) == (0, True)
    assert history(pins, 16) == history(pins, 24) == history(pins, 25) == [False]
    assert "Did you mean `fan`?" in cli("wiring-test", site, "--device", "fann").err


def test_fault_12_wiring_test_releases_by_itself(cli, pins, tmp_path, electrician, monkeypatch):
    monkeypatch.setattr(hand_control, "HOLD_SECONDS", 0.2)
    released = lambda: history(pins, 16) == [False, True, False]  # noqa: E731
    electrician(lambda question: "Has it" not in question or wait_until(released, "the release"))
    assert cli("wiring-test", write_site(tmp_path, free_port(), a="pin = 16")).status == 0


def test_fault_12_wiring_test_releases_when_the_terminal_is_lost(broker, tmp_path):
    site, plug = write_site(tmp_path, broker.port, a=relay("plug")), FakeTasmota("plug")
    command = [sys.executable, "-m", "peakwarden", "wiring-test", site, "--state-dir", tmp_path]
    with on_broker(broker, plug), subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        os.write(process.stdin.fileno(), b"y\ny\ny\n")
        wait_until(lambda: plug.on, "the stop")
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) != 0
    assert plug.history == [False, True, False]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (None, "4 right, 0 wrong"),
        ("no timer", "the relay does not end a stop when its renewed timer should"),
        ("no renewal", "the relay does not end a stop when its renewed timer should"),
    ],
)
def test_fault_19_wiring_test_tries_the_lease(
    cli, pins, broker, tmp_path, electrician, mocker, fault, words
):
    plug, now = FakeShelly("plug"), [0.0]
    plug.fault = fault

    def sleep(seconds):
        # The relay's clock moves only once it has heard all that was sent.
        relay_orders.ask_settings(trial.call_args.args[0], plug_table)
        now[0] += seconds

    site = write_site(tmp_path, broker.port, a=relay("plug", "shelly"))
    plug_table = load_site(site).devices["a"].relay
    trial = mocker.spy(relay_orders, "try_lease")
    mocker.patch.object(relay_orders, "time", mocker.Mock(sleep=sleep, monotonic=time.monotonic))
    electrician(lambda question: True)
    with on_broker(broker, plug, clock=lambda: now[0]):
        ran = cli("wiring-test", site)
    assert words in ran.out
    assert plug.history == [False, True, False]


def test_wiring_test_refuses_while_the_service_runs(cli, pins, broker, tmp_path):
    site = write_site(tmp_path, broker.port, a="pin = 16", b=relay("plug"))
    for folder, options in [
        ("state", []),
        ("installed", []),
        ("x", ["--state-dir", tmp_path / "x"]),
    ]:
        with locked(tmp_path / folder):
            ran = cli("wiring-test", site, *options)
        assert (ran.status, "Stop it first" in ran.err) == (2, True)
    with publishing(broker, "peakwarden/works/status", "online", retain=True):
        ran = cli("wiring-test", site)
    assert (ran.status, "status says that the site's service is running" in ran.err) == (2, True)
    assert pins.pin(16).function == "input"


@pytest.mark.parametrize("phase", ["stopped", "running"])
def test_fault_30_release_undoes_only_what_the_service_had_stopped(cli, broker, tmp_path, phase):
    site = write_site(tmp_path, broker.port, t=relay("t"))
    state = json.dumps(
        {"time": "2026-03-02T08:00:00+00:00", "driving": True, "devices": {"t": {"phase": phase}}}
    )
    topic, tasmota = f"peakwarden/{load_site(site).id}/state", FakeTasmota("t", on=True)
    with publishing(broker, topic, state, retain=True), on_broker(broker, tasmota):
        assert cli("release", site).status == 0
    assert tasmota.on == (phase == "running")


@pytest.mark.parametrize("known_by", ["state folder", "site file"])
def test_fault_30_release_refuses_while_a_service_runs(cli, pins, tmp_path, known_by):
    site = write_site(tmp_path, free_port(), a="pin = 16")
    leave_driven(pins, GPIO16=True)
    with lock.locked(tmp_path) if known_by == "state folder" else lock.announced(site):
        ran = cli("release", site, "--state-dir", tmp_path)
    assert (ran.status, history(pins, 16)[-1]) == (2, True)
    assert "a service is running" in ran.err
