"""The service as a process: signals, the lock and systemd."""

import signal
import socket

from hil.broker import wait_until
from hil.process import Process

LONG_STOP = (
    "off_minutes = [3, 6]\non_minutes = 4\nmin_run = { share = 0.5, window_minutes = 60 }",
    "off_minutes = [120, 120]",
)


def heater_is_off(state):
    return state["devices"]["heater"]["off"]


def test_fault_12_sigterm_releases_every_load_and_says_offline(tmp_path, broker):
    with (
        Process(tmp_path, broker.port, LONG_STOP, speed=30, kw=400) as service,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"\0peakwarden-test-{broker.port}")
        systemd.settimeout(60)
        service.start(NOTIFY_SOCKET=f"@peakwarden-test-{broker.port}")
        assert [systemd.recv(999) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
        assert systemd.recv(999).startswith(b"STATUS=")
        assert service.latest(service.topics.status) == b"online"
        service.wait_for(lambda state: heater_is_off(state) and state["foreman_lamp"], "a stop")
        service.child.terminate()
        assert service.child.wait() == 0
        service.wait_offline()
        assert service.levels(16) == [True, False]
        assert service.levels(12)[0] and not service.levels(12)[-1]
        assert not heater_is_off(service.state)


def test_fault_01_sigkill_leaves_the_will_and_loses_no_energy_and_no_timer(tmp_path, broker):
    hourly = ("interval_minutes = 15", "interval_minutes = 60")
    with Process(tmp_path, broker.port, LONG_STOP, hourly, speed=20, kw=400) as service:
        service.start()
        before = service.wait_for(heater_is_off, "a stop")
        service.kill()
        service.wait_offline()
        after = service.start()
        # The stop goes on or, had the machine been slow to start it, the rest after it runs.
        assert after["devices"]["heater"]["phase"] in ("stopped", "resting")
        assert after["used_kwh"] >= before["used_kwh"] - 0.5


def test_sighup_reloads_and_a_bad_file_leaves_the_old_one(tmp_path, broker):
    with Process(tmp_path, broker.port) as service:
        service.start()
        service.write_site(("kw = 100", "kw = 120"))
        service.child.send_signal(signal.SIGHUP)
        service.wait_for(lambda state: state["limit_kw"] == 120, "the new limit")

        service.write_site(("kw = 100", "kww = 130"))
        service.child.send_signal(signal.SIGHUP)
        state = service.wait_for(lambda state: state["alarms"], "the alarm")
        assert state["limit_kw"] == 120
        assert [alarm["key"] for alarm in state["alarms"]] == ["site_file"]
        assert "kww" in state["alarms"][0]["message"]

        service.write_site(('id = "plant"', 'id = "mill"'))
        service.child.send_signal(signal.SIGHUP)
        service.wait_offline()
        state = wait_until(lambda: service.latest("peakwarden/mill/state"), "the new topics")
        assert b'"alarms":[]' in state


def test_fault_20_a_second_service_refuses_and_leaves_the_first_alone(tmp_path, broker, cli):
    with Process(tmp_path, broker.port) as service:
        service.start()
        second = cli("run", service.site_path, "--state-dir", tmp_path / "state")
        assert second.status == 2
        assert "another Peakwarden service is running" in second.err
        assert service.latest(service.topics.status) == b"online"
