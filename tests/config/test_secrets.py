"""Wherever a secret stands in a site file that is refused, the message leaves it out."""

import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peakwarden.config.file import parse_site
from peakwarden.errors import InputError

SITE = """\
site.id = "saw"
limit.kw = 100
control.mode = "monitor"
meters.main = { topic = "m", pulses_per_kwh = 100 }
"""
NTFY = '[[alerts]]\ntype = "ntfy"\n'
LOGIN = '[mqtt]\nusername = "saw"\n'


@pytest.mark.parametrize(("lines", "place"), [
    (LOGIN + 'password: "zq8317"', "line 7"),
    (LOGIN + "password zq8317", "line 7"),
    (LOGIN + "Pasword = zq8317", "line 7"),
    (LOGIN + "pw = 8317 kW", "line 7"),
    (LOGIN + "password =\nzq8317", "line 7"),
    (LOGIN + 'password = "a"\nzq8317==', "line 8"),
    (LOGIN + 'password = """\nzq8317', "end of document"),
    (LOGIN + "port = 1883 zq8317", "`port"),
    (LOGIN + "port = 1 883 # zq8317", "`port"),
    (LOGIN + "host = mqtt://saw:zq8317@broker", "Put text in double quotes"),
    ('mqtt = { username = "saw", pass = "zq8317 }', "`mqtt"),
    ("[[alerts]]\nurl = https://alerts.example/zq8317", "line 6"),
    (NTFY + 'url = "alerts.example/zq8317"', "alerts[0].url: must be one address"),
    (NTFY + 'url = "https://alerts.example:zq8317/a"', "alerts[0].url"),
    (NTFY + 'url = "https://[zq8317/a"', "alerts[0].url"),
    (NTFY + 'url = "https://alerts.example/zq8317.ö"', "must end in the topic"),
    (NTFY + 'url = ["alerts.example/zq8317"]', "alerts[0].url"),
    (NTFY + 'uri = "alerts.example/zq8317"', "Did you mean `url`?"),
    (NTFY + 'url_file = "https://alerts.example/zq8317"', "goes in `url`"),
    (NTFY + 'url_file = "a"\ntoken = "Bearer zq8317"', "alerts[0].token"),
    (NTFY + 'url_file = "a"\nevents = "zq8317"', "alerts[0].events"),
    (NTFY + 'url_file = "a"\nquiet = "zq8317"', "alerts[0].quiet"),
    (NTFY + 'url_file = "a"\nlanguage = "zq8317"', "alerts[0].language"),
    (NTFY + '"alerts.example/zq8317" = 1', "unknown key"),
    ('[[alerts]]\ntype = "zq8317"', "alerts[0].type"),
    ('alerts = "alerts.example/zq8317"', "one [[alerts]] table"),
    ('alerts = ["alerts.example/zq8317"]', "alerts[0]"),
    (LOGIN + "password = 8317", "mqtt.password: must be a string"),
    (LOGIN + 'password = ["zq8317"]', "mqtt.password"),
    (LOGIN + 'pasword = "zq8317"', "Did you mean `password`?"),
    (LOGIN + "zq8317=1", "unknown key"),
    (LOGIN + 'port = "zq8317"', "mqtt.port"),
    (LOGIN + 'tls = "8317zq"', "mqtt.tls"),
    (LOGIN + 'host = "mqtt://saw:zq8317@broker"', "mqtt.host"),
    (LOGIN + 'host = "saw:zq8317@broker:1883"', "mqtt.host"),
    ('mqtt.username = { name = "saw", word = "zq8317" }', "mqtt.username"),
    ('mqtt.username = ["saw", "zq8317"]', "mqtt.username"),
    ('web.host = "http://saw:zq8317@pi"', "web.host: the value is not an IP address"),
    ('web.port = "saw:zq8317@pi"', "web.port"),
    ('sync.pin = { password = "zq8317" }', "sync.pin: the value is not a GPIO number"),
    ('sync.topic = "mqtt://saw:zq8317@broker/sync"', "sync.topic"),
    ('storage.retention_days = "password=zq8317"', "storage.retention_days"),
    ('"mqtt://saw:zq8317@broker" = true', "unknown key"),
])  # fmt: skip
def test_fault_34_the_place_is_named_without_the_secret(lines, place):
    with pytest.raises(InputError) as error:
        parse_site(f"{SITE}{lines}\n")
    assert "8317" not in str(error.value)
    assert place in str(error.value)


@given(st.integers(0, 40), st.integers(0, 3), st.text("\"'=:#[]{}., \n\\x", max_size=2))
def test_fault_34_no_slip_of_the_keyboard_shows_a_password(at, dropped, typed):
    lines = '[mqtt]\nusername = "s"\npassword = "zq8317"\n'
    try:
        parse_site(SITE + lines[:at] + typed + lines[at + dropped :])
    except InputError as error:
        message = str(error)
    else:
        message = ""
    assert "8317" not in message


@pytest.mark.parametrize("command", ["check", "run", "doctor", "listen", "release"])
def test_fault_34_no_command_repeats_a_secret(cli, tmp_path, command):
    (path := tmp_path / "site.toml").write_text(f'{SITE}{LOGIN}password: "zq8317"\n')
    ran = cli(command, path)
    assert (ran.status, "line 7" in ran.err, "zq8317" in ran.out + ran.err) == (2, True, False)


def test_fault_34_a_refused_reload_leaves_no_secret_in_the_state_log_or_store(tmp_path):
    (path := tmp_path / "site.toml").write_text(SITE)
    command = [sys.executable, "-m", "peakwarden", "replay", path, "--state-dir", tmp_path / "s"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as service:
        print('{"time": 1801558800}', file=service.stdin, flush=True)
        service.stdout.readline()
        path.write_text(f'{SITE}{LOGIN}password: "zq8317"\n')
        out, log = service.communicate('{"time": 1801558810, "reload": true, "state": true}\n')
    assert "line 7" in json.dumps(json.loads(out)["state"]["alarms"])
    stored = "".join(file.read_text("latin-1") for file in (tmp_path / "s").iterdir())
    assert "zq8317" not in out + log + stored
