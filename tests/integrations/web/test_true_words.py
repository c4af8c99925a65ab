"""What the page and `status` tell people is borne out by what the service then does."""

from datetime import UTC, datetime

import pytest

from hil.factory import MONDAY, make_site
from hil.rig import Rig
from peakwarden.integrations.headline import headline
from peakwarden.integrations.web.board import board
from peakwarden.integrations.web.controls import controls

SYNC = '[sync]\ntopic = "plant/sync"'


def fan(rig):
    return rig.state["devices"]["fan"]


def row(rig, key):
    return next(one for one in board(rig.service.view)["devices"] if one["id"] == key)


def run_to(rig, phase, key="fan", base_kw=150):
    rig.run_until(lambda: rig.state["devices"][key]["phase"] == phase, base_kw=base_kw)


def minute(time):
    return f"{datetime.fromtimestamp(time, UTC):%H:%M}"


@pytest.fixture
def shifted():
    """The meter's minutes, and so the decisions, begin at 40 s past those of the wall clock."""
    with Rig(make_site(more=SYNC), None, start=MONDAY + 8 * 3600 - 20) as rig:
        rig.send("plant/sync", "1")
        rig.step()
        rig.run(15, base_kw=5)
        yield rig


def test_a_warning_gives_no_more_time_than_there_is(shifted):
    rig = shifted
    run_to(rig, "warning")
    rig.run(seconds=10)
    actions, reason, left = headline(rig.state).actions, fan(rig)["reason"], row(rig, "fan")["left"]
    rig.run(1, tick=2)
    ((stopped_at, _),) = rig.factory.stops["fan"]
    assert stopped_at % 60 > 30
    assert f"fan will stop at {minute(stopped_at)}: finish up" in actions
    assert reason.startswith(f"Stops at {minute(stopped_at)}:")
    assert left == "under 1 min left"


def test_a_device_is_not_called_safe_for_longer_than_it_is(shifted):
    rig = shifted
    run_to(rig, "resting", "kiln")
    kiln = rig.state["devices"]["kiln"]
    assert kiln["until"][17:19] > "30"
    assert kiln["reason"].endswith(f"until {kiln['until'][11:16]}.")
    rig.command("keep_running", {"device": "kiln", "minutes": 15})
    rig.run(seconds=30)
    assert row(rig, "kiln")["left"] == "no stop for 14 min"
    rig.run(14)
    assert row(rig, "kiln")["left"] == "no stop for under 1 min"


def test_with_control_off_a_stop_that_still_lasts_is_named():
    with Rig(make_site(), None) as rig:
        run_to(rig, "stopped")
        notes = [choice["note"] for choice in controls(rig.service.view)["site"][1]["choices"]]
        rig.command("mode", "off")
        rig.run(3)
        assert headline(rig.state).detail == (
            "No new stop begins, whatever the load. Not yet released: fan, chipper."
        )
        assert all(note.endswith("A stop must last its shortest time.") for note in notes)
        rig.run(3)
        assert headline(rig.state).detail == "No new stop begins, whatever the load."


@pytest.mark.parametrize(
    "command",
    [("mode", "off"), ("mode", "monitor"), ("keep_running", {"device": "fan", "minutes": 30})],
    ids=str,
)
def test_a_stop_that_is_cut_short_says_when_it_ends_and_why(command):
    with Rig(make_site(), None) as rig:
        run_to(rig, "stopped")
        rig.command(*command)
        rig.run(1)
        said = fan(rig)
        rig.run(8)
        ended_at = rig.factory.stops["fan"][0][1]
    assert datetime.fromisoformat(said["until"]).timestamp() == pytest.approx(ended_at, abs=1)
    assert said["why"] == "A stop must last its shortest time."
    assert said["reason"].endswith("must last its shortest time.")


@pytest.mark.parametrize("mode", ["off", "control"])
def test_nobody_is_sent_to_restart_a_machine_while_the_banner_is_red(mode):
    with Rig(make_site(), None) as rig:
        run_to(rig, "stopped")
        rig.command("mode", mode)
        run_to(rig, "awaiting_restart")
        rig.run(1)
        said = headline(rig.state)
        assert said.level == "bad" and said.actions[0].startswith(("Start no more", "Turn off"))
        assert "Restart fan by hand, but not before 08:15" in said.actions[1:]
        assert row(rig, "fan")["left"] == "not before 08:15"
        rig.run(12, base_kw=5)
        assert "Restart fan by hand" in headline(rig.state).actions
        assert row(rig, "fan")["left"] == ""
        rig.meter_works = False
        rig.run(6)
        assert headline(rig.state).actions[:2] == (
            "Have the meter checked, and start no big machines except fan",
            "Restart fan by hand",
        )


def test_after_a_restart_with_control_off_a_standing_machine_is_really_off(tmp_path):
    with Rig(make_site(), tmp_path) as rig:
        run_to(rig, "stopped")
        rig.command("mode", "off")
        rig.run(16, base_kw=5)
        for _ in range(2):
            rig.stop()
            rig.run(seconds=10)
            page = board(rig.start().service.view)
            assert page["shed"] == "15 kW off"
            assert "Restart fan by hand" in page["verdict"]["actions"]
