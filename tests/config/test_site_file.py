import pytest

from peakwarden.config.examples import EXAMPLES, example_site, example_text
from peakwarden.config.file import load_site, parse_site
from peakwarden.config.review import cautions, missing_for_run
from peakwarden.errors import InputError

SMALLEST = """\
[site]
id = "saw"
name = "Såg & Hyvleri"

[limit]
kw = 100

[meters.main]
topic = "saw/meter"
pulses_per_kwh = 100

[devices.heater]
kw = 12
priority = 1
pin = 16
"""


def test_the_smallest_file_can_run():
    site = parse_site(SMALLEST)
    assert not list(missing_for_run(site))
    assert ["times an hour" in caution for caution in cautions(site)] == [True]
    assert [stop.off for stop in site.devices["heater"].stops] == list(range(2, 11))


def test_priority_alone_orders_the_cost_of_a_kwh():
    devices = example_site("morlunda").devices.values()
    for device in devices:
        best = min(stop.cost / (stop.off * device.kw / 60) for stop in device.stops)
        assert best == pytest.approx(5 * device.priority)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("priority", "prioirty", "devices.heater.prioirty: unknown key. Did you mean `priority`?"),
        ("[limit]", "[limits]", "limits: unknown key. Did you mean `limit`?"),
        ("kw = 12", "kW = 12", "devices.heater.kW: unknown key. Did you mean `kw`?"),
        ("pin = 16", "pin = 16\ninterval_minutes = 15", "It belongs under [limit]"),
        ("kw = 12", 'kw = "12000 W"', "kw: '12000 W' is text. Write the bare number 12"),
        ("kw = 12", 'kw = "12 kWh"', "kw: '12 kWh' is not in this key's unit"),
        ("kw = 12", "kw = 12000", "If that is watts, write 12"),
        ("kw = 12", "kw = 12 kW", "line 13, column 9): `kw = 12 kW`. Write the bare number"),
        ("kw = 12", "kw = 12,5", "Write decimals with a point"),
        ("kw = 100", 'kw = 100\noverrun_price = "1,250"', "Write 1250 or 1.25"),
        ("kw = 100", "kw = 1,250", "and no mark for thousands"),
        ("kw = 100", "kw = 1 250", "and no mark for thousands"),
        ("kw = 100", "kw = 100\nrolling_minutes = true", "rolling_minutes: must be a number"),
        ("kw = 12", "kw = .5", "Write a 0 before the point"),
        ("pin = 16", "pin = 05", "without leading zeros"),
        ("pin = 16", "cost = { start = 0,4 }", "Write decimals with a point"),
        ("pin = 16", "cost = { start = 4, }", "on one line, with no comma before }"),
        ("pin = 16", "cost = { start = 4,\nper_minute = 1 }", "on one line"),
        ("pin = 16", "[[groups]]\ndevices = [heater, fan]", "Put text in double quotes"),
        ("[site]", "```toml\n[site]", "Remove the lines of ```"),
        ("pin = 16", 'type = "battery"', "type: unknown key. Did you mean `kind`?"),
        ("pin = 16", '[[alerts]]\nkind = "ntfy"', "kind: unknown key. Did you mean `type`?"),
        ('"saw"', '"saw"\nkw = 9', "It belongs under [limit] or [devices.<id>]"),
        ("pin = 16", '[tariff]\nextra_holidays = "12-24"', "must be a list in [ ], not '12-24'"),
        ("pin = 16", '[[tariff.energy]]\nprice = 1\nwhen = "day"', "when: write it as { days ="),
        ("pin = 16", '[[alerts]]\ntype = "ntfy"\nurl_file = "a"\nquiet = "22-6"', "as { from ="),
        ("kw = 12", "kw = nan", "devices.heater.kw: must be a finite number"),
        ("kw = 12", "kw = true", "devices.heater.kw: must be a number"),
        ("kw = 12", "kw = 0", "devices.heater.kw: must be greater than 0"),
        ("kw = 12\n", "", "devices.heater.kw: is missing"),
        ("kw = 100", "kw = 100\ninterval_minutes = 45", "must be 15, 30 or 60, not 45"),
        ('"saw"', "\u201csaw\u201d", "Use straight quotes"),
        ('"saw"', '"saw/#"', "site.id: 'saw/#' is not a usable id"),
        ('"saw"', '"saw"\ntimezone = "oslo"', "Did you mean `Europe/Oslo`?"),
        ('"saw"', '"saw"\ntimezone = "../etc"', "site.timezone: '../etc' is not a time zone"),
        ("devices.heater", "devices.time", "`time` is a column of the trace"),
        ("pin = 16", "pin = 36", "Use the BCM number"),
        ("pin = 16", "pin = 16\nlamp_pin = 16", "GPIO 16 is also devices.heater.pin. GPIO 17 is"),
        ("pin = 16", 'kind = "contacter"', "Did you mean `contactor`?"),
        ("pin = 16", 'pin = 16\nkind = "lamp"', "pin: a lamp device is never switched"),
        ("pin = 16", "button_pin = 17", 'belongs to kind = "manual_restart"'),
        ("pin = 16", "off_minutes = [9, 2]", "Write [2, 9]"),
        ("pin = 16", "off_minutes = 5", "write it as [shortest, longest]"),
        ("pin = 16", "min_run = { share = 75, window_minutes = 60 }", "Write 0.75"),
        ("pin = 16", "min_run = { share = 0.99, window_minutes = 60 }", "could never stop"),
        (
            "pin = 16",
            'min_energy = [{ from = "07:00", to = "09:00", kwh = 30 }]',
            "min_energy[0].kwh: 12 kW gives at most 24 kWh from 07:00 to 09:00",
        ),
        (
            "pin = 16",
            "on_minutes = 3\nalternatives = [{ off = 1, on = 1, cost = 1 }]",
            "on_minutes: cannot stand beside `alternatives`",
        ),
        ("pin = 16", "alternatives = [{ off = 1, on = 1, cots = 1 }]", "Did you mean `cost`?"),
    ],
)
def test_a_mistake_gets_one_line_with_the_key_and_the_fix(cli, tmp_path, old, new, message):
    path = tmp_path / "site.toml"
    path.write_text(SMALLEST.replace(old, new), encoding="utf-8")
    status, out, err = cli("check", path)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"{path}: ")
    assert message in err


def test_a_syntax_error_does_not_show_a_password():
    with pytest.raises(InputError) as error:
        parse_site(SMALLEST + "[mqtt]\npassword = hunter2\n")
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_as_windows_saves_it_gives_the_same_site(tmp_path, encoding, line_end):
    path = tmp_path / "site.toml"
    path.write_bytes(SMALLEST.replace("\n", line_end).encode(encoding))
    assert load_site(path) == parse_site(SMALLEST)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SMALLEST.encode("cp1252"), "line 3: not UTF-8"),
        (b"#" * 2_000_000, "larger than the limit"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"", r"the table \[site\] is missing"),
    ],
    ids=["code page", "huge", "nested", "empty"],
)
def test_an_unreadable_file_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "site.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.toml")


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_ready_to_run(cli, tmp_path, name):
    path = tmp_path / "site.toml"
    path.write_text(cli("init", "--example", name).out, encoding="utf-8")
    status, out, _ = cli("check", "--for-run", path)
    assert status == 0
    assert "Caution" not in out


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_takes_any_meter_and_a_heartbeat_and_chooses_a_free_limit(name):
    for meter in ("modbus",) if name == "britain" else ("mqtt", "modbus", "s0"):
        site = parse_site(example_text(name, meter) + "[heartbeat]\npin = 27")
        assert not list(missing_for_run(site))
    assert site.limit.is_auto != bool(site.tariff and site.tariff.has_subscription)


def test_the_papers_example_has_its_devices():
    devices = parse_site(example_text("morlunda")).devices.values()
    assert [device.kw for device in devices] == [9, 12, 9, 2, 8, 20, 10, 10, 25, 10]
    assert [device.priority for device in devices] == [1, 1, 1, 1, 2, 3, 4, 5, 6, 7]


def test_check_lists_the_wiring_and_keeps_names_as_text(cli, tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SMALLEST + 'name = "[red]A[/b]"\nactive_low = true\n', encoding="utf-8")
    lines = [" ".join(line.split()) for line in cli("check", path).out.splitlines()]
    assert "16 36 out low stops [red]A[/b]" in lines


def test_wiring_is_needed_by_run_alone(cli, tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SMALLEST.replace("pin = 16", ""), encoding="utf-8")
    assert cli("check", path).status == 0
    assert "devices.heater.pin: is missing" in cli("check", "--for-run", path).err
