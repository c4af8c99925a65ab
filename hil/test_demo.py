import io
import json
import re
import signal
import socket

import pytest
from rich.console import Console

from hil.audit import broken_rules
from hil.broker import HOST, wait_until
from hil.demo import demo_process, read_until
from hil.web import fetch, port_of
from peakwarden.demo import terminal
from peakwarden.demo.rig import DAY_MINUTES, running_rig

FLAT_OUT = ("--speed", 1e9)


@pytest.fixture(scope="module")
def day():
    """The factory's outcome, and the service's view after each minute."""
    with running_rig() as rig:
        views = [rig.play_minute() or rig.service.view for _ in range(DAY_MINUTES)]
        return rig.outcome(), views


def test_the_day_needs_control_and_control_holds_it(day):
    outcome, views = day
    assert outcome.peak_kw <= outcome.site.limit.kw < outcome.uncontrolled_peak_kw
    assert not broken_rules(outcome.site, outcome.start, outcome.off)
    assert views[-1].state["health"]["late_decisions"] == 0
    excess_kw = outcome.uncontrolled_peak_kw - outcome.site.limit.kw
    assert terminal.money_saved(outcome) == pytest.approx(excess_kw * 457)


def test_the_page_claims_no_more_saving_than_the_twin_shows(day):
    outcome, views = day
    penalty = (outcome.uncontrolled_peak_kw - outcome.site.limit.kw) * 914
    assert 0.5 < views[-1].state["saving"]["money"] / penalty <= 1


def test_the_depots_chargers_and_battery_hold_its_morning(cli, mocker):
    mocker.patch("peakwarden.demo.playback.DAY_MINUTES", 60)
    result = mocker.spy(terminal, "result")
    ran = cli("demo", "--example", "depot", *FLAT_OUT)
    outcome = result.call_args.args[0]
    assert (ran.status, ran.err) == (0, "") and "its own limit of 160 kW was held" in ran.out
    assert outcome.peak_kw <= 160 < outcome.uncontrolled_peak_kw
    assert re.search(r"^Battery +[1-9]\d* kWh", ran.out, re.M)
    assert "morlunda or depot" in cli("demo", "--example", "us").err


def test_the_factory_and_the_service_agree_through_pins_and_pulses(day):
    outcome, views = day
    for decided, off in zip(views, outcome.off[1:], strict=False):
        assert [d["phase"] == "stopped" for d in decided.state["devices"].values()] == list(off)
    metered_kw = [record.mean_kw for record in views[-1].intervals]
    assert metered_kw[:10] == pytest.approx([i.kw for i in outcome.intervals[:10]], abs=0.2)
    assert not any(device["off"] for device in views[-1].state["devices"].values())


def test_the_live_panel_fits_a_small_terminal_and_gives_reasons(day):
    busiest = max(day[1], key=lambda view: view.state["shed_kw"])
    screen = Console(file=io.StringIO(), width=80)
    screen.print(terminal.live_panel(busiest.state, "http://127.0.0.1:1/", 80))
    panel = screen.file.getvalue()
    assert len(panel.splitlines()) < 24
    assert re.search(r"Off +The cheapest way to save", panel)
    assert all(words in panel for words in ("of 190 kWh", "Foreman", "http://127.0.0.1:1/"))


def test_it_ends_by_itself_with_plain_text(cli, mocker):
    mocker.patch("peakwarden.demo.playback.DAY_MINUTES", 60)
    ran = cli("demo", *FLAT_OUT)
    assert (ran.status, ran.err) == (0, "")
    assert re.search(r"^06:00 .* kW.*^Money saved", ran.out, re.M | re.S)
    assert not re.search(r"\x1b| $", ran.out, re.M)


def test_another_run_gives_the_same_figures_and_keep_goes_on_until_ctrl_c(day):
    outcome, _ = day
    with demo_process("--keep", *FLAT_OUT) as (demo, url):
        out = read_until(demo, "until Ctrl-C")
        assert re.search(rf"Peak without control +{outcome.uncontrolled_peak_kw:.1f} kW", out)
        assert re.search(rf"Peak with control +{outcome.peak_kw:.1f} kW", out)
        assert re.search(rf"Stops +{outcome.stops} ", out)
        assert re.search(rf"Money saved +{terminal.money_saved(outcome):,.0f} SEK", out)

        def clock():
            return json.loads(fetch(port_of(url), "/page/board.json").body)["clock"]

        wait_until(lambda: clock() != "17:00", "the evening")
        demo.send_signal(signal.SIGINT)
        assert (demo.wait(60), demo.stderr.read()) == (0, "")
        assert "with every load released" in demo.stdout.read()


def test_a_busy_port_is_bad_input(cli):
    with socket.create_server((HOST, 0)) as other:
        ran = cli("demo", "--port", other.getsockname()[1])
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith("--port: ")


def test_without_the_extra_it_says_what_to_install(cli, mocker):
    mocker.patch("importlib.util.find_spec", return_value=None)
    ran = cli("demo")
    assert ran.status == 2
    assert '".[demo]"' in ran.err
