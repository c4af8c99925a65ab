"""Made-up histories, summed up by the shortcuts and by going through every interval."""

import math
from datetime import date

import pytest

from hil.factory import make_site
from hil.history import local, write_history
from peakwarden.errors import InputError
from peakwarden.integrations.web.lookback.document import Document
from peakwarden.integrations.web.lookback.span import Span
from peakwarden.integrations.web.lookback.summary import summarise
from peakwarden.io.store.history import open_history
from peakwarden.io.store.store import FILE_NAME, Changes, Store
from peakwarden.model.records import EventRecord, IntervalRecord, StopRecord
from peakwarden.tariff.books import PeakBooks
from peakwarden.wording.language import language

ZONE = ("[site]", '[site]\ntimezone = "Europe/Stockholm"')
ROLLING = ("[limit]", "[limit]\nrolling_minutes = 5")
HOURLY = ("interval_minutes = 15", "interval_minutes = 60")
MONTHLY = 'price = 50, period = "month"'


def site_with(charge, *edits):
    return make_site(ZONE, *edits, more=f"[tariff]\ndemand = [{{ {charge} }}]")


def summary_of(folder, site, now="2030-01-01", running_since=math.inf, **query):
    span, now = Span.asked(query, date(2030, 1, 1), site), local(site, now)
    with open_history(folder / FILE_NAME, now, running_since) as history:
        return summarise(site, history, span, now)


def text_of(site, summary, code="en"):
    return Document(site, summary, language(code), date(2030, 1, 1)).html()


def quarter(start, kw, shed_kw=0.0, **marks):
    return IntervalRecord(start, start + 900, kw / 4, 0.0, 100.0, shed_kw / 4)._replace(**marks)


def save(folder, **changes):
    with Store(folder, durable=False) as store:
        store.save(Changes(**changes))


@pytest.mark.parametrize(("charge", "edits"), [
    (f'{MONTHLY}, peaks = 3, when = {{ from = "16:15", to = "04:30" }}', [ROLLING]),
    (f'{MONTHLY}, weights = {{ share = 0.5, when = {{ from = "07:00", to = "17:00" }} }}', []),
    (f"{MONTHLY}, ratchet = {{ share = 1 }}", [HOURLY]),
    (f'{MONTHLY}, peaks = 2, unit = "kVA"', []),
    ('period = "year", pairs = [{ below_hours = 2500, price = 17, energy_price = 0.047 }, '
     "{ price = 97, energy_price = 0.015 }]", []),
])  # fmt: skip
def test_the_shortcuts_give_what_every_interval_gives(tmp_path, charge, edits):
    site = site_with(charge, *edits)
    since, until = local(site, "2026-10-25"), local(site, "2026-11-04")
    records = write_history(tmp_path, site, since, until, stops_a_day=2)
    with Store(tmp_path) as store:
        kvar = dict(store._read("reactive", "start", 0))
    books = PeakBooks(site, lambda at: sum(kvar[at + 60 * n] for n in range(15)) / 15)
    for one in records:
        if not one.struck:
            books.record(one.start, one.mean_kw, one.uncontrolled_kw if one.trusted else None)
    summary = summary_of(tmp_path, site, month="2026-11")
    (billed,) = summary.billed
    assert billed.demand == pytest.approx(books.billed[0].billed_kw(billed.months))
    without_kw = max(billed.demand, books.uncontrolled[0].billed_kw(billed.months))
    assert billed.without_stops == pytest.approx(without_kw)
    assert summary.saving() == pytest.approx(books.period_peaks(until, 100).saving)
    # Rolling intervals hold each minute three times.
    step = site.limit.interval_minutes * 60
    own = [one for one in records if one.start >= summary.since and one.start % step == 0]
    assert summary.totals.kwh == pytest.approx(sum(one.kwh for one in own))


def test_a_rolling_peak_across_midnight_counts_for_one_day_only(tmp_path):
    site = site_with(f"{MONTHLY}, peaks = 2", ROLLING)
    midnight = local(site, "2026-03-03")
    records = [quarter(midnight + 60 * at, kw) for at, kw in ((-5, 99), (0, 98), (600, 61))]
    save(tmp_path, intervals=records)
    assert summary_of(tmp_path, site, month="2026-03").billed[0].demand == (99 + 61) / 2


def test_a_rolling_interval_that_reaches_into_an_unbilled_day_hides_no_billed_one(tmp_path):
    nights = 'when = { days = "mon-fri", from = "22:00", to = "06:00" }'
    site = site_with(f"{MONTHLY}, {nights}", ROLLING)
    saturday = local(site, "2026-03-07")
    save(tmp_path, intervals=[quarter(saturday - 3600, 70), quarter(saturday - 300, 99)])
    assert [one.demand for one in summary_of(tmp_path, site, month="2026-03").billed] == [70]


def test_only_what_the_bill_will_show_is_saved_and_a_year_adds_up_its_months(tmp_path):
    site = site_with(MONTHLY)
    march, april = local(site, "2026-03-10T09:00"), local(site, "2026-04-10T09:00")
    records = [quarter(march, 90, 30), quarter(march + 900, 110, 90, suspect=True)]
    records += [quarter(march + 1800, 300, struck=True), quarter(april, 80, 4)]
    save(tmp_path, intervals=records)
    month, year = (
        summary_of(tmp_path, site, **q) for q in ({"month": "2026-03"}, {"year": "2026"})
    )
    assert (month.saving(), year.saving()) == ((120 - 110) * 50, (120 - 110 + 4) * 50)
    assert [overrun.worst.mean_kw for overrun in year.overruns] == [110]
    page = text_of(site, month)
    assert "10 Mar 09:15 by estimate" in page and "Struck, so no peak here: 0:15 h" in page
    assert "09:15, uppskattat" in text_of(site, month, "sv")
    assert "The records begin on 10 March 2026" in page and "Not recorded: 517:15 h" in page


@pytest.mark.parametrize("query", [{"day": "2026-03-10"}, {"month": "2026-03"}, {"year": "2026"}])
def test_a_span_whose_only_interval_is_struck_shows_it_and_its_stops(tmp_path, query):
    site = site_with(MONTHLY)
    start = local(site, "2026-03-10T09:00")
    stops = [StopRecord("kiln", start, start + 120, 20, "", True)]
    save(tmp_path, intervals=[quarter(start, 156, estimated_kwh=9, struck=True)], stops=stops)
    summary = summary_of(tmp_path, site, **query)
    page = text_of(site, summary)
    assert "No finished interval" not in page and "kiln" in page
    assert "Estimated or in doubt: 0:15 h" in page and "Struck, so no peak here: 0:15 h" in page
    assert summary.peaks == summary.overruns == summary.billed == []


def test_an_interval_too_short_to_be_priced_is_still_shown(tmp_path):
    site = site_with(MONTHLY, HOURLY)
    save(tmp_path, intervals=[quarter(local(site, "2026-03-10T09:00"), 40)])
    assert "No finished interval" not in text_of(site, summary_of(tmp_path, site, month="2026-03"))


def test_stops_are_shown_before_an_interval_has_ended(tmp_path):
    site = site_with(MONTHLY)
    start = local(site, "2026-03-10T09:00")
    save(tmp_path, stops=[StopRecord("kiln", start, start + 120, 20, "", True)])
    page = text_of(site, summary_of(tmp_path, site, "2026-03-10T09:05", month="2026-03"))
    assert "No finished interval" in page and "kiln" in page


def test_intervals_of_a_former_length_are_priced_at_the_present_one(tmp_path):
    site = site_with(MONTHLY, HOURLY)
    start = local(site, "2026-03-10T09:00")
    save(tmp_path, intervals=[quarter(start + 900 * n, 40 + 20 * n) for n in range(4)])
    summary = summary_of(tmp_path, site, day="2026-03-10")
    assert (summary.billed[0].demand, summary.totals.kwh) == (70, 70)


def test_the_hour_that_comes_twice_has_both_its_overruns_each_with_its_cause(tmp_path):
    site = site_with(MONTHLY)
    midnight, first = local(site, "2026-10-25"), local(site, "2026-10-25T02:15")
    over = {first: (120, "the meter was lost (3 min)"), first + 3600: (110, "the mode was off")}
    starts = range(midnight - 900, midnight + 25 * 3600 + 900, 900)
    events = [
        EventRecord(at + 900, "overrun", "2026-10-25 02:15", f"It ended at {kw}.0 kW. Cause: {why}")
        for at, (kw, why) in over.items()
    ]
    save(tmp_path, intervals=[quarter(at, over.get(at, [40])[0]) for at in starts], events=events)
    summary = summary_of(tmp_path, site, day="2026-10-25")
    assert (len(summary.bars), summary.totals.kwh) == (100, (98 * 40 + 230) / 4)
    assert summary.causes == {at: why for at, (_, why) in over.items()}
    page = text_of(site, summary, "de")
    assert "02:15\N{EN DASH}02:30 CEST" in page and "02:15\N{EN DASH}02:30 CET" in page
    assert "1.038 kWh" in page and "meter was lost" not in page and "Not recorded" not in page


def test_a_stop_counts_where_it_begins_and_its_restart_where_it_ends(tmp_path):
    site = site_with(MONTHLY)
    midnight = local(site, "2026-03-03")
    stops = [
        StopRecord("kiln", midnight - 120, midnight + 180, 20, "", True),
        StopRecord("kiln", midnight + 900, None, 20, "its checkpoint was lost", True),
        StopRecord("kiln", midnight + 3300, None, 20, "it still lasts", True),
        StopRecord("gone", midnight + 600, midnight + 660, 9, "", False),
    ]
    save(tmp_path, intervals=[quarter(midnight - 900, 50), quarter(midnight, 50)], stops=stops)
    before, today = (
        summary_of(tmp_path, site, "2026-03-03T01:00", midnight + 3300, day=day).stops
        for day in ("2026-03-02", "2026-03-03")
    )
    assert before == [("kiln", True, 1, 0, 120, 300)]
    assert today == [("gone", False, 1, 1, 60, 60), ("kiln", True, 2, 1, 480, 300)]


def test_a_billing_year_begins_in_the_tariffs_month_and_a_bad_date_is_refused():
    site, today = make_site(more="[tariff]\nyear_start_month = 4"), date(2026, 3, 2)
    span = Span.asked({"year": "2025"}, today, site)
    assert span == Span.holding("year", today, site) == ("year", date(2025, 4, 1), date(2026, 4, 1))
    assert span.title == "April 2025 \N{EN DASH} March 2026"
    for kind, text in (("day", "2026-02-30"), ("month", "2026"), ("year", "9999"), ("day", "<b>")):
        with pytest.raises(InputError, match=f"`{kind}` is not"):
            Span.asked({kind: text}, today, site)
