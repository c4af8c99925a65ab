"""From inventory variables to site files and logins."""

import subprocess
import tomllib
from pathlib import Path

import peakwarden_filters as filters
import pytest
import yaml

ANSIBLE = Path(__file__).parents[1]
EXAMPLE = ANSIBLE / "example"
SITES = list(yaml.safe_load((EXAMPLE / "hosts.yml").read_text())["sites"]["hosts"])
SITE = {"site": {"id": "mill"}, "meters": {"main": {"topic": "meters/main"}}}
PASSWORDS = {name: f"secret-of-{name}" for name in filters.site_logins(SITE, {})}


@pytest.mark.parametrize("host", SITES)
def test_an_example_site_is_valid_and_lacks_only_real_passwords(host, tmp_path):
    variables = yaml.safe_load((EXAMPLE / f"host_vars/{host}.yml").read_text())
    site = variables["peakwarden_site"]
    with_broker = filters.needs_broker(site, {}, False)
    assert with_broker == (host != "joinery.example.org")
    (tmp_path / "site.toml").write_text(filters.site_toml(site, 1883, with_broker))
    (tmp_path / "mqtt-password").write_text("secret")
    check = [ANSIBLE / ".venv-product/bin/peakwarden", "check", "--for-run", tmp_path / "site.toml"]
    checked = subprocess.run(check, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr

    vault = yaml.safe_load((EXAMPLE / "group_vars/all/vault.yml").read_text())
    passwords = vault["vault_passwords"].get(site["site"]["id"], {})
    extra = variables.get("peakwarden_extra_logins", {})
    problems = filters.site_problems(site, extra, passwords, "bridge" in passwords)
    assert len(problems) == len(passwords)
    assert all("still the example's" in problem for problem in problems)


def test_an_alert_address_reaches_the_site_file_but_not_the_copy_for_diff():
    site = {**SITE, "alerts": [{"type": "ntfy", "url": "https://alerts.example/zq8317"}]}
    assert tomllib.loads(filters.site_toml(site, 1883))["alerts"] == site["alerts"]
    assert "zq8317" not in filters.site_toml(filters.without_secrets(site), 1883)


WIRED = {"site": {"id": "mill"}, "meters": {"main": {"format": "s0", "pin": 5}}}


@pytest.mark.parametrize(
    ("tables", "needed"),
    [
        ({}, False),
        ({"commands": {"enabled": False}, "devices": {"topic": {"pin": 16}}}, False),
        ({"commands": {"enabled": True}}, True),
        ({"commands": {"enabled": True}, "mqtt": {"enabled": False}}, False),
        ({"home_assistant": {"enabled": True}}, True),
        ({"sync": {"topic": "sync"}}, True),
        ({"devices": {"kiln": {"relay": {"type": "shelly", "topic": "kiln"}}}}, True),
    ],
)
def test_a_broker_and_its_passwords_are_needed_only_where_something_uses_it(tables, needed):
    site = WIRED | tables
    assert filters.needs_broker(site, {}, False) == needed
    assert bool(filters.site_problems(site, {}, {}, False)) == needed
    assert filters.needs_broker(site, {}, True)
    assert "meter-main" not in filters.site_logins(site, {})


def test_a_site_without_a_broker_is_judged_by_its_page():
    site = WIRED | {"web": {"host": "0.0.0.0"}}
    assert filters.page_probe(site) == {"site_id": "mill", "page": ["127.0.0.1", 8470]}
    assert "fixed port" in filters.site_problems(WIRED | {"web": {"port": 0}}, {}, {}, False)[0]


def test_yamls_bare_off_and_on_stay_words():
    site = yaml.safe_load("""
        control: {mode: off}
        web: {enabled: off, port: null}
        devices:
          7: {alternatives: [{off: 3, on: 6}], relay: {stop_when: on}, name: 'Såg "2"'}
    """)
    written = tomllib.loads(filters.site_toml(site, 1883))
    assert (written["control"], written["web"]) == ({"mode": "off"}, {"enabled": False})
    assert written["devices"]["7"] == {
        "alternatives": [{"off": 3, "on": 6}],
        "relay": {"stop_when": "on"},
        "name": 'Såg "2"',
    }


def test_a_site_file_can_be_the_source():
    text = '\ufeff[site]\r\nid = "mill"\r\n[mqtt]\r\nhost = "elsewhere"\r\n'
    assert filters.site_from_toml(text) == {"site": {"id": "mill"}}
    assert filters.site_from_toml("[mqtt]\nenabled = false") == {"mqtt": {"enabled": False}}


@pytest.mark.parametrize(
    ("meter", "topics"),
    [
        ({"topic": "m"}, ["m", "m/status"]),
        ({"format": "shelly", "topic": "m"}, ["m/#"]),
        ({"format": "shelly_gen1", "topic": "shellies/m/emeter/1"}, ["shellies/m/#"]),
        ({"format": "shelly", "topic": "m/status/emdata:0"}, ["m/#"]),
        ({"format": "tasmota_energy", "topic": "tele/m/SENSOR"}, ["tele/m/SENSOR", "tele/m/LWT"]),
        (
            {"format": "generic", "topic": "e", "status_topic": "s", "power": {"topic": "p"}},
            ["e", "s", "p"],
        ),
    ],
)
def test_a_meter_may_publish_its_own_topics_and_nothing_else(meter, topics):
    logins = filters.site_logins({**SITE, "meters": {"main": meter}}, {})
    assert logins["meter-main"] == {"publish": topics, "subscribe": []}


def test_a_device_may_read_its_setpoint_and_publish_its_charge():
    battery = {"setpoint": {"topic": "ess/set"}, "soc": {"topic": "ess/soc"}}
    wired = {"setpoint": {"modbus": {"serial": "/dev/ttyAMA2"}}}
    site = {**SITE, "devices": {"ess": battery, "cars": wired}}
    logins = filters.site_logins(site, {})
    assert logins["device-ess"] == {"publish": ["ess/soc"], "subscribe": ["ess/set"]}
    assert "device-cars" not in logins
    assert filters.serial_ports(site)["devices"] == ["/dev/ttyAMA2"]
    battery["soc"]["topic"] = "peakwarden/mill/command/mode"
    assert "belongs to the controller" in filters.site_problems(site, {}, PASSWORDS, False)[0]


@pytest.mark.parametrize(
    ("topic", "problem"),
    [
        ("peakwarden/mill/command/mode", "belongs to the controller"),
        ("peakwarden/mill/state", "belongs to the controller"),
        ("peakwarden/mill", "belongs to the controller"),
        ("peakwarden/+/command/+", "belongs to the controller"),
        ("#", "belongs to the controller"),
        ("a\ntopic readwrite b", "not an MQTT topic"),
        ("a#", "not an MQTT topic"),
        ("", "not an MQTT topic"),
    ],
)
def test_a_meters_topic_cannot_widen_its_rights(topic, problem):
    site = {**SITE, "meters": {"main": {"topic": topic}}}
    assert problem in filters.site_problems(site, {}, PASSWORDS, False)[0]


@pytest.mark.parametrize(
    "password", ["tiny", 123456789012345, "two\nlines of secret", " padded secret ", "z" * 201]
)
def test_a_bad_password_is_named_but_not_shown(password):
    (problem,) = filters.site_problems(SITE, {}, {**PASSWORDS, "operator": password}, False)
    assert "peakwarden_passwords.operator" in problem and str(password) not in problem


def test_logins_need_passwords_of_their_own():
    shared = {**PASSWORDS, "meter-main": PASSWORDS["operator"]}
    assert "also the password of operator" in filters.site_problems(SITE, {}, shared, False)[0]
    assert "bridge is missing" in filters.site_problems(SITE, {}, PASSWORDS, True)[0]


def test_a_null_password_leaves_the_login_out():
    passwords = {**PASSWORDS, "operator": None}
    assert filters.site_problems(SITE, {}, passwords, False) == []
    assert "operator" not in filters.password_file(filters.site_logins(SITE, {}), passwords, "pi")
    assert filters.site_problems(SITE, {}, {**PASSWORDS, "controller": None}, False)


@pytest.mark.parametrize("site", [{}, {"site": None}, {**SITE, "meters": {"main": {}}}, "text"])
def test_an_unfinished_site_is_explained(site):
    assert "needs site.id" in filters.site_problems(site, {}, PASSWORDS, False)[0]
