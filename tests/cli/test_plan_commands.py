import csv
import json

import pytest

SITE = """
[site]
id = "shop"
[limit]
kw = 100
[devices.heater]
kw = 60
off_minutes = [1, 4]
on_minutes = 1
cost = { start = 2, per_minute = 1 }
"""


@pytest.fixture
def files(tmp_path):
    site, load = tmp_path / "site.toml", tmp_path / "load.csv"
    site.write_text(SITE)
    load.write_text("time,kw\n2027-03-01T08:00:00Z,48\n2027-03-01T09:00:00Z,30\n")
    return site, load


@pytest.mark.parametrize("method", ["compact", "paper"])
def test_plan_writes_a_trace_and_one_json_object(cli, files, tmp_path, method):
    ran = cli("plan", *files, "--method", method, "--json", "--trace", tmp_path / "trace.csv")
    result = json.loads(ran.out)
    assert (ran.status, result["method"], result["limit_held"]) == (0, method, True)
    assert (result["cost"], result["gap"], result["peak_bound_kw"]) == (12, 0, None)
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert (len(rows), sum(int(row["heater"]) for row in rows)) == (120, 8)


def test_a_limit_that_cannot_be_held_is_said_and_is_no_error(cli, files):
    ran = cli("plan", *files, "--limit", "50")
    assert ran.status == 0
    assert "was not held" in ran.out
    assert "below 60.00 kW" in ran.out


def test_auto_chooses_the_limit(cli, files):
    result = json.loads(cli("plan", *files, "--limit", "auto", "--json").out)
    assert (result["limit_kw"], result["peak_bound_kw"], result["limit_held"]) == (60, 60, True)
    assert "limit was chosen" in cli("plan", *files, "--limit", "auto").out


def test_a_load_may_include_the_devices(cli, files):
    result = json.loads(cli("plan", *files, "--includes-devices", "--json").out)
    assert (result["uncontrolled_peak_kw"], result["stops"]) == (48, 0)


@pytest.mark.parametrize("limit", ["0", "-5", "nan", "inf", "150,5", "lowest", ""])
def test_a_limit_that_is_no_level_is_refused(cli, files, limit):
    ran = cli("plan", *files, "--limit", limit)
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith("--limit: ")


@pytest.mark.parametrize("method", ["compact", "paper"])
def test_the_time_limit_gives_a_schedule_and_says_so(cli, files, method):
    arguments = ("plan", *files, "--method", method, "--time-limit", "1e-9")
    result = json.loads(cli(*arguments, "--json").out)
    assert (result["timed_out"], result["method"], result["limit_held"]) == (True, "compact", True)
    assert (result["cost"], result["gap"]) == (12, 0)
    assert "--time-limit" in cli(*arguments).out
    assert json.loads(cli("plan", *files, "--json").out)["timed_out"] is False


@pytest.mark.parametrize("seconds", ["0", "-1", "nan"])
def test_a_time_limit_that_is_no_time_is_refused(cli, files, seconds):
    ran = cli("plan", *files, "--time-limit", seconds)
    assert (ran.status, ran.err[:14]) == (2, "--time-limit: ")


def test_the_trace_never_replaces_an_input(cli, files):
    assert cli("plan", *files, "--trace", files[0]).status == 2
    assert files[0].read_text() == SITE


def test_the_papers_method_refuses_a_load_too_long_for_it(cli, files):
    hours = (
        f"2027-0{m}-{d:02}T{h:02}:00:00Z,5" for m in (2, 3) for d in range(1, 29) for h in range(24)
    )
    files[1].write_text("\n".join(["time,kw", *hours]))
    ran = cli("plan", *files, "--method", "paper")
    assert ran.status == 2
    assert "too many for --method paper" in ran.err


def test_scenarios_prints_tables_and_draws_figures(cli, tmp_path):
    pytest.importorskip("matplotlib")
    ran = cli("scenarios", "a1", "D1", "--figures", tmp_path / "new")
    assert ran.status == 0
    assert all(text in ran.out for text in ("Scenario A", "Figure 8", "Scenario D", "Figure 13"))
    written = sorted((tmp_path / "new").iterdir())
    assert [path.name for path in written] == ["figure-08.png", "figure-13.png"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in written)


def test_scenarios_compares_the_methods(cli):
    case = json.loads(cli("scenarios", "A1", "--compare", "--json").out)["cases"]["A1"]
    assert case["compact"]["cost_bound"] <= case["compact"]["cost"] <= case["paper"]["cost"]
    assert [slack < 1 for slack in case["slack_kw"]] == [hour in (4, 9) for hour in range(1, 11)]


def test_scenarios_refuses_what_it_cannot_do_before_it_solves(cli, files):
    assert "'E' is not a scenario" in cli("scenarios", "E").err
    assert cli("scenarios", "--figures", files[0]).status == 2


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (SITE + '[devices.b]\nkind = "battery"\nkw = 9\nkwh = 9', "devices.b.kind"),
        (SITE + '[devices.c]\nkind = "adjustable"\nkw = 9', "devices.c.kind"),
        (SITE + '[devices.d]\nkw = 9\n[[groups]]\ndevices = ["d", "heater"]', "groups"),
        (SITE.replace("kw = 100", "kw = 100\nrolling_minutes = 5"), "limit.rolling_minutes"),
    ],
    ids=["battery", "adjustable", "groups", "rolling"],
)
def test_what_a_plan_cannot_keep_is_refused_by_name(cli, files, text, key):
    files[0].write_text(text)
    ran = cli("plan", *files)
    assert (ran.status, f"site.toml: {key}: `plan` cannot" in ran.err) == (2, True)


@pytest.mark.parametrize(("keys", "kw"), [("", 60), ("min_kw = 90", 90), ("max_kw = 50", 50)])
def test_an_automatic_limit_is_chosen_within_its_bounds(cli, files, keys, kw):
    files[0].write_text(SITE.replace("kw = 100", f'kw = "auto"\n{keys}'))
    assert json.loads(cli("plan", *files, "--json").out)["limit_kw"] == kw


def test_a_plan_keeps_the_starts_an_hour(cli, files, tmp_path):
    files[0].write_text(SITE + "max_starts_per_hour = 3")
    cli("plan", *files, "--limit", "70", "--trace", tmp_path / "trace.csv")
    off = [
        row["heater"] for row in csv.DictReader((tmp_path / "trace.csv").read_text().splitlines())
    ]
    restarts = [minute for minute in range(1, 120) if off[minute - 1 : minute + 1] == ["1", "0"]]
    assert max(sum(first <= m < first + 60 for m in restarts) for first in restarts) == 3


def test_no_limit_is_said_to_be_chosen_where_no_demand_is_billed(cli, files):
    summer = '[[tariff.demand]]\nprice = 9\nperiod = "month"\nwhen = { months = 7 }'
    files[0].write_text(SITE + summer)
    assert "was chosen" not in cli("plan", *files, "--limit", "auto").out
