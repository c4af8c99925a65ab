import os
import subprocess
import sys
from datetime import datetime

import pytest

from hil.factory import make_site, site_text
from hil.rig import Rig
from peakwarden.io.lock import default_state_dir
from peakwarden.study.loadfile import read_load

NO_METER = ("pulses_per_kwh = 100", 'pulses_per_kwh = 100\ndevice = "kiln"')


@pytest.mark.parametrize(
    ("edits", "more", "says"),
    [
        ([("pin = 16\n", "")], "", "site.toml: devices.heater.pin: is missing"),
        ([NO_METER], "", "site.toml: meters:"),
        ([], '[mqtt]\nhost = "mqtt://localhost:1883"', "bare name"),
        ([], '[mqtt]\npassword = "x"', "mqtt.username"),
        ([], '[mqtt]\nca_file = "ca.pem"', "Write tls = true"),
        ([], '[mqtt]\nusername = "a"\npassword_file = "gone"', "gone: cannot be read"),
        ([("min_limit_kw = 50", "min_limit_kw = 500")], "", "commands.min_limit_kw"),
    ],
)
def test_run_refuses_before_it_touches_anything(cli, tmp_path, edits, more, says):
    (tmp_path / "site.toml").write_text(site_text(*edits, more=more))
    ran = cli("run", tmp_path / "site.toml", "--state-dir", tmp_path / "state")
    assert ran.status == 2 and says in ran.err
    assert not (tmp_path / "state").exists()


def test_the_default_state_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert default_state_dir("a") == tmp_path / "peakwarden" / "a"
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/one:/var/lib/two")
    assert str(default_state_dir("a")) == "/var/lib/one"


def test_the_log_names_the_zone_of_its_times():
    code = "from peakwarden.cli.live.run import *; start_logging(False); logging.warning('hello')"
    env = {key: value for key, value in os.environ.items() if key != "JOURNAL_STREAM"}
    ran = subprocess.run(
        [sys.executable, "-c", code], env=env | {"TZ": "JST-9"}, capture_output=True, text=True
    )
    assert ran.stderr.endswith(" JST WARNING hello\n")


@pytest.fixture
def recorded(tmp_path):
    """Half an hour either side of a Swedish midnight, with the service still running."""
    zone = ("[site]", '[site]\ntimezone = "Europe/Stockholm"')
    (tmp_path / "site.toml").write_text(site_text(zone))
    start = int(datetime.fromisoformat("2026-03-02T23:30+01:00").timestamp())
    with Rig(make_site(zone), tmp_path, start=start) as rig:
        rig.run(45, base_kw=52, tick=30)
        rig.run(15, base_kw=20, tick=30)
        yield rig


def export(cli, folder, *options):
    return cli("export", folder / "site.toml", "--state-dir", folder, *options)


def test_an_export_is_a_load_file_with_the_true_energy(cli, tmp_path, recorded):
    assert export(cli, tmp_path, "-o", tmp_path / "load.csv").err.startswith("60 minutes, 0 est")
    load = read_load(tmp_path / "load.csv").load
    assert (load.start, load.step_minutes) == (recorded.start_time, 1)
    assert load.kw.sum() / 60 == pytest.approx(recorded.factory.kwh, abs=0.02)

    export(cli, tmp_path, "--without-stops", "-o", tmp_path / "load.csv")
    assert read_load(tmp_path / "load.csv").load.kw == pytest.approx([107] * 45 + [75] * 15, abs=2)


def test_days_are_the_sites_own(cli, tmp_path, recorded):
    lines = export(cli, tmp_path, "--from", "2026-03-03").out.splitlines()
    assert (lines[0], lines[1][:25], len(lines)) == ("time,kw", "2026-03-03T00:00:00+01:00", 31)
    assert len(export(cli, tmp_path, "--to", "2026-03-02").out.splitlines()) == 31
    assert "for those days" in export(cli, tmp_path, "--to", "2026-03-01").err


def test_export_never_writes_over_the_database_or_the_site(cli, tmp_path, recorded):
    for name in ("peakwarden.db", "peakwarden.db-wal", "site.toml"):
        assert export(cli, tmp_path, "-o", tmp_path / name).status == 2


def test_export_says_what_is_wrong_with_the_folder(cli, tmp_path):
    (tmp_path / "site.toml").write_text(site_text())
    assert "no peakwarden.db" in export(cli, tmp_path).err
    (tmp_path / "peakwarden.db").write_text("not a database, and long enough to tell " * 9)
    assert "cannot be read" in export(cli, tmp_path).err
