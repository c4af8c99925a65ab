"""What the advice rests on, in sentences."""

from collections.abc import Iterator

from peakwarden.study.advise.automatic import AUTO_SHARE
from peakwarden.study.advise.premises import ADJUSTABLE_SHARE, Premises
from peakwarden.study.advise.search import WEAKER_SHARE
from peakwarden.study.advise.words import Words
from peakwarden.study.billing import figure, percent
from peakwarden.wording.counts import counted

_MOST_NAMES = 6
_LONE_PEAK = 0.85


def assumptions(words: Words) -> Iterator[str]:
    yield from _devices(words.advice.premises)
    if words.advice.control_pays:
        yield from _method(words)
    yield from _site_file(words)
    yield from _load(words)


def _devices(premises: Premises) -> Iterator[str]:
    site, realism, recorded = premises.site, premises.realism, premises.recorded_shares
    if premises.rated_kw:
        draw = "their" if premises.share == 1 else f"{percent(premises.share)} of their"
        cause = " (the meter allows no more)" if premises.share < premises.asked_share else ""
        yield (
            f"The meter includes the devices, which draw {draw} rated "
            f"{figure(premises.rated_kw, 1)} kW when all run{cause}."
        )
    stated = {k: d.running_share for k, d in site.devices.items() if k not in recorded}
    for source, shares in (("the service's record", recorded), ("the site file", stated)):
        if known := [f"{site.device_name(k)} {percent(v)}" for k, v in shares.items() if v]:
            yield f"The share of the time that they run, by {source}: {'; '.join(known)}."
    unknown = [key for key, share in stated.items() if not share]
    at_work = [k for k in unknown if k in realism.working_hours]
    by_day = "on weekdays from 06:00 to 17:00 only"
    guesses = {
        "on a thermostat, 60 to 85 % of the time": [k for k in unknown if k in realism.thermostats],
        by_day: [k for k in at_work if site.devices[k].is_switched],
        f"at {percent(ADJUSTABLE_SHARE)} of the rating, {by_day}": [
            k for k in at_work if not site.devices[k].is_switched
        ],
    }
    for guess, keys in guesses.items():
        if keys:
            names = [site.device_name(key) for key in keys]
            if len(names) > _MOST_NAMES:
                names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1} more"]
            yield f"With no running_share given, taken to run {guess}: {'; '.join(names)}."
    if any(device.kind == "battery" for device in site.devices.values()):
        yield "The site's battery was idle, or not yet there, while the file was measured."


def _method(words: Words) -> Iterator[str]:
    advice, premises = words.advice, words.advice.premises
    hours = counted(round(advice.replayed_hours), "hour")
    yield (
        f"The live controller, which sees only the past, ran through {hours}, "
        "the hardest among them, on a simulated plant with late people and a coarse meter. "
        "All other hours, and so the numbers of stops, are estimated from those."
    )
    if advice.auto:
        yield (
            "No one knows a month's peak beforehand, so the automatic limit is counted at "
            f"{percent(AUTO_SHARE)} of what the right limit for each month would cut."
        )
    elif advice.margin_kw > 0:
        yield (
            f"By the replays, {words.level(advice.lowest_kw)} can just be held. A margin of "
            f"{words.level(advice.margin_kw)} is added for worse luck, and for the swings that "
            f"{premises.file.load.step_minutes}-minute values hide."
        )
    if advice.weaker and not advice.auto:
        outcome, gain = "the level still holds", advice.control_saving(advice.weaker)
        if advice.weaker.overruns:
            outcome = (
                f"the peak reaches {words.level(advice.weaker.peak_kw)}, and control "
                f"{'saves' if gain >= 0 else 'loses'} {words.yearly(abs(gain))} a year"
            )
        yield f"If the devices give only {percent(WEAKER_SHARE)} of what is assumed, {outcome}."
    cost = words.yearly(advice.advised.stop_cost)
    yield (
        "What is held back is used later, outside the peak, so no energy saving is counted. The "
        f"site file's cost of the stops is {cost} a year, which is not taken off the saving."
    )


def _site_file(words: Words) -> Iterator[str]:
    premises = words.advice.premises
    limit, price = premises.site.limit, premises.site.limit.overrun_price
    if premises.assumes_tariff:
        tariff = (
            f"Each month's peak is priced at {figure(price)} for each kW ([limit] overrun_price)."
        )
        if premises.metered.biller.tariff.has_subscription:
            tariff = (
                f"A yearly subscription is assumed, at {figure(price / 2)} for each kW and twice "
                "that ([limit] overrun_price) for each kW above it."
            )
        yield f"The site file names no demand charge. {tariff}"
    if premises.site.tariff and "interval_minutes" not in limit.model_fields_set:
        yield "Hours were assumed to be billed. If it is less, set [limit] interval_minutes."
    if not premises.knows_subscription:
        yield (
            "Today's subscription is not given ([tariff] subscribed_kw), so today's bill is that "
            "of the cheapest one."
        )
    if limit.windows or limit.follow_peak_up_to_kw or limit.min_kw or limit.max_kw:
        yield "The site file's limit windows, bounds and following of a peak are left out."


def _load(words: Words) -> Iterator[str]:
    premises, metered = words.advice.premises, words.advice.metered
    if metered.years < 1:
        yield (
            f"The file covers only {counted(max(1, round(metered.days)), 'day')}. "
            "Yearly figures are scaled up from them. Get a whole year before you sign."
        )
    if premises.file.load.step_minutes > premises.site.limit.interval_minutes:
        yield "Raise the level by as much as the invoice's peak lies above this file's."
    days, highest = metered.timeline.days, premises.peak_index
    others = premises.uncontrolled[premises.billed & (days != days[highest])]
    if len(others) and others.max() < _LONE_PEAK * premises.peak_kw:
        day = metered.timeline.calendar.local(metered.timeline.starts[highest])
        yield (
            f"{day:%Y-%m-%d} stands alone: no other day passes {words.level(others.max())}. If "
            "that was a fault or will not happen again, correct the file and ask again."
        )
    yield from metered.notes()
    yield "The coming year is taken to be like this load. More production needs more room."
