"""The switch's judgement and its backups. The rehearsal runs the whole of it under systemd."""

import contextlib

import health
import pytest
import store
from units import Failure


def state(*alarms, decisions=1, meter_age=2):
    return {
        "alarms": [{"kind": kind, "message": "why"} for kind in alarms],
        "health": {"decisions": decisions, "meter_age_seconds": meter_age, "uptime_seconds": 30},
    }


@pytest.mark.parametrize(
    ("now", "excused", "problem"),
    [
        (state(), set(), None),
        (state("clock", "relay"), set(), None),
        (state("store"), {"store"}, None),
        (state("meter_lost", meter_age=None), health.METER_FAULTS, None),
        (None, set(), "the controller publishes no state"),
        (state(decisions=0), set(), "the controller makes no decision"),
        (state("solver"), {"store"}, "new fault: solver. why"),
        (state("gpio"), health.METER_FAULTS, "new fault: gpio. why"),
        (state(meter_age=None), set(), "new fault: no_readings"),
        (state(meter_age=40), set(), "new fault: no_readings"),
    ],
)
def test_only_what_an_upgrade_can_cause_counts_against_it(now, excused, problem):
    assert health.state_problem(now, excused) == problem


@pytest.fixture
def card(tmp_path, monkeypatch):
    """A site with release `old` in use and one file of state."""
    for name in ("STAGED", "PENDING", "STATE", "BACKUPS", "RELEASES", "CURRENT"):
        monkeypatch.setattr(store, name, tmp_path / name)
    monkeypatch.setattr(store, "FILES", [store.File("current", str(store.CURRENT), None)])
    monkeypatch.setattr(store, "_flush", lambda: None)
    for folder in (store.STAGED, store.STATE, store.BACKUPS, store.RELEASES / "old"):
        folder.mkdir(parents=True)
    store.CURRENT.symlink_to(store.RELEASES / "old")
    for name in ("db", "db-wal"):
        (store.STATE / name).write_text("whole")


def switch_to(release):
    (store.RELEASES / release).mkdir()
    (store.STAGED / "current").unlink(missing_ok=True)
    (store.STAGED / "current").symlink_to(store.RELEASES / release)
    backup = store.back_up(with_state=True)
    store.put_in_use(store.changed_files(), store.STAGED)
    return backup


@pytest.mark.parametrize("moves_before_the_cut", range(6))
def test_a_rollback_that_is_cut_short_can_be_repeated(card, monkeypatch, moves_before_the_cut):
    backup = switch_to("new")
    for name in ("db", "stray"):
        (store.STATE / name).write_text("wrecked")
    run, moves = store.run, iter(range(moves_before_the_cut))
    with monkeypatch.context() as patch, contextlib.suppress(StopIteration):
        patch.setattr(store, "run", lambda *command: (next(moves), run(*command)))
        store.restore(backup)
    if interrupted := store.pending():
        store.restore(interrupted)
    files = {path.name: path.read_text() for path in store.STATE.iterdir()}
    assert files == {"db": "whole", "db-wal": "whole"}
    assert (backup.failed_state / "db").read_text() == "wrecked"
    assert store.CURRENT.resolve().name == "old" and not store.pending()


def test_failed_upgrades_do_not_push_out_the_good_backups(card):
    for release in ("a", "b", "c"):
        switch_to(release)
        store.settle()
        store.prune(2)
    for release in ("x", "y", "z"):
        store.restore(switch_to(release))
        store.prune(2)
    assert sorted(path.name for path in store.RELEASES.iterdir()) == ["a", "b", "c", "z"]
    assert sorted(int(path.name[:6]) for path in store.BACKUPS.iterdir()) == [2, 3, 6]


def test_a_full_card_stops_the_upgrade_before_it_begins(card, monkeypatch):
    monkeypatch.setattr(store, "_SPARE_BYTES", 10**18)
    with pytest.raises(Failure, match="Nothing was changed"):
        store.require_room(with_state=True)
