"""systemd's own verdict on the unit files."""

import shutil
import subprocess
from pathlib import Path

import jinja2
import pytest

ROLES = Path(__file__).parents[1] / "roles"


@pytest.fixture
def root(tmp_path):
    """A tree with the units, and stand-ins for the programs that they start."""
    units = tmp_path / "etc/systemd/system"
    (units / "mosquitto.service.d").mkdir(parents=True)
    template = jinja2.Template((ROLES / "peakwarden/templates/peakwarden.service.j2").read_text())
    (units / "peakwarden.service").write_text(template.render(peakwarden_pin_factory="lgpio"))
    shutil.copy(ROLES / "peakwarden_activate/files/peakwarden-recover.service", units)
    drop_in = ROLES / "peakwarden_broker/templates/broker-unit.conf.j2"
    shutil.copy(drop_in, units / "mosquitto.service.d/peakwarden.conf")
    (units / "mosquitto.service").write_text("[Service]\nExecStart=/usr/sbin/mosquitto\n")
    (units / "sysinit.target").write_text("[Unit]\n")
    programs = "opt/peakwarden/current/bin/peakwarden usr/bin/python3 bin/kill usr/sbin/mosquitto"
    for program in programs.split():
        (tmp_path / program).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / program).touch(0o755)
    return tmp_path


def analyze(root, *arguments):
    command = ["systemd-analyze", f"--root={root}", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def verify(root, unit):
    # Without --recursive-errors an unknown key is only a warning.
    return analyze(root, "verify", "--recursive-errors=no", "--man=no", f"{unit}.service")


@pytest.mark.parametrize("unit", ["peakwarden", "peakwarden-recover", "mosquitto"])
def test_systemd_verifies_the_unit(root, unit):
    verdict = verify(root, unit)
    assert (verdict.returncode, verdict.stderr) == (0, "")


def test_a_misspelt_key_would_be_caught(root):
    unit = root / "etc/systemd/system/peakwarden.service"
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchDogSec"))
    assert verify(root, "peakwarden").returncode != 0


def test_the_service_is_confined(root):
    verdict = analyze(root, "security", "--offline=true", "--threshold=25", "peakwarden.service")
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
