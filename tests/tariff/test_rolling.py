"""Rolling windows in the bill, and in the stored and shown peaks."""

import pytest

from hil.factory import MONDAY, make_site
from hil.rig import Rig
from peakwarden.model.records import IntervalRecord
from peakwarden.tariff.intervals import Intervals
from peakwarden.tariff.limits import DemandLimits
from peakwarden.tariff.regroup import regroup
from tests.tariff.sites import ZONE, at, demand, january, site_with

ROLLING = "rolling_minutes = 5"
MIDNIGHT = [("05 23:50", 90), ("05 23:55", 120), ("06 00:00", 120), ("06 00:05", 60)]


def rolling(**keys):
    return site_with(demand(**keys), ROLLING, minutes=15)


def billed_peaks(meter):
    return list(meter.bill().items[0].lines[0].peaks)


def test_a_peak_across_two_quarter_hours_is_billed_whole():
    peaks = [("05 10:10", 100), ("05 10:15", 130), ("05 10:20", 70)]
    meter = january(rolling(), *peaks, minutes=5)
    assert billed_peaks(meter) == [(100, at("2026-01-05 10:10"))]
    assert (meter.bill().total, meter.notes()) == (1000, [])
    assert january(site_with(demand(), minutes=15), *peaks, minutes=5).bill().total == 700


def test_windows_that_overlap_at_midnight_are_one_peak_in_the_bill_and_in_the_books():
    site = rolling(peaks=3)
    meter = january(site, *MIDNIGHT, ("06 12:00", 100), ("07 12:00", 70), minutes=5)
    expected = [(110, "05 23:50"), (40, "06 11:50"), (30, "07 11:50")]
    expected = [(kw, at(f"2026-01-{time}")) for kw, time in expected]
    assert billed_peaks(meter) == expected
    limits = DemandLimits(site)
    for start, kw in list(zip(meter.timeline.starts, meter.interval_kw, strict=True))[2100::-1]:
        limits.record(int(start), kw)
    assert limits.books.measured[0].counted(range(2026 * 12, 2026 * 12 + 1)) == expected
    assert limits.at(at("2026-01-06 18:00")).paid_kw == 40


def test_a_window_counts_only_if_all_of_it_lies_in_the_billed_time():
    site = rolling(when='{ from = "06:00", to = "22:00" }')
    meter = january(site, ("05 21:55", 40), ("05 22:00", 400), minutes=5)
    assert billed_peaks(meter) == [(20, at("2026-01-05 21:45"))]
    limits = DemandLimits(site)
    assert limits.at(at("2026-01-05 21:45")) and not limits.at(at("2026-01-05 21:50"))


@pytest.mark.parametrize("minutes", [3, 10, 15])
def test_a_file_too_coarse_for_the_rolling_step_is_said_to_be(minutes):
    assert (
        "begins every 5 min, so the real peaks may be higher"
        in (january(rolling(), minutes=minutes).notes()[0])
    )


def test_stored_quarter_hours_become_rolling_hours_and_back():
    quarters = [
        IntervalRecord(900 * n, 900 * n + 900, kwh, 0) for n, kwh in enumerate((1, 2, 4, 8, 16))
    ]
    hours = list(regroup(quarters, Intervals(60, ZONE, 15), lambda *_: {}))
    assert [hour[:3] for hour in hours] == [(0, 3600, 15), (900, 4500, 30)]
    assert list(regroup(hours, Intervals(60, ZONE), lambda *_: {})) == hours[:1]


def test_the_service_shows_the_highest_window_keeps_it_and_strikes_all_of_it(tmp_path):
    edits = (
        ("interval_minutes = 15", f"interval_minutes = 15\n{ROLLING}"),
        ("[control]", '[control]\nmode = "off"'),
    )
    with Rig(make_site(*edits), tmp_path) as rig:
        for minutes, base_kw in ((25, 5), (15, 65), (21, 5)):
            rig.run(minutes, base_kw=base_kw, tick=60)
        assert [round(one.mean_kw) for one in rig.intervals[-8:]] == [
            60,
            80,
            100,
            120,
            100,
            80,
            60,
            60,
        ]
        rig.stop()
        peak = rig.start().state["peak"]
        assert (round(peak["kw"]), peak["interval_start"]) == (120, "2026-03-02T08:25:00+00:00")
        assert rig.service.runtime.peaks.kept_intervals >= 365 * 288
        assert rig.command("strike_peak", MONDAY + 8 * 3600 + 25 * 60)["ok"]
        rig.run(1)
        assert round(rig.state["peak"]["kw"]) == 60
