"""The report's figures, as SVG for embedding in a page."""

import io
import re
import warnings
from itertools import pairwise

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from peakwarden.study.advise.advice import Advice
from peakwarden.study.advise.words import Words
from peakwarden.tariff.timeline import Values

_INK, _MUTED, _RULE = "#1c2733", "#5d6b79", "#e2e7ec"
_BEFORE, _AFTER, _OVER = "#aab6c2", "#0d7a6c", "#cf4f24"
_WIDTH_INCHES = 8.6
_CURVE_POINTS = 400
_MAX_DEVICE_ROWS = 16
_MAX_LABELLED_MONTHS = 18
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "peakwarden",
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": _INK,
    "axes.labelcolor": _MUTED,
    "axes.edgecolor": _BEFORE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "grid.color": _RULE,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "ytick.left": False,
    "legend.frameon": False,
}
_THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.10g}")


def draw(words: Words) -> dict[str, str]:
    advice, interval = words.advice, words.interval
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = {"duration": _duration(words)}
        if advice.metered.file.load.kvar is not None:
            figures["reactive"] = _reactive(advice, interval)
        if advice.auto:
            figures["months"] = _months(advice)
        elif advice.control_pays and len(advice.levels) > 1:
            figures["cost"] = _cost(words)
        if advice.worst:
            figures["day"] = _day(advice, interval)
            figures["stretch"] = _stretch(advice, interval)
        return {name: _svg(figure) for name, figure in figures.items()}


def _figure(height_inches: float) -> Figure:
    return Figure((_WIDTH_INCHES, height_inches), layout="constrained")


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", transparent=True, metadata=nothing)
    svg = text.getvalue()
    svg = re.sub(r' (width|height)="[\d.]+pt"', "", svg[svg.index("<svg") :], count=2)
    # Group ids would repeat from figure to figure, and the style rule would reach the whole page.
    return re.sub(r'(?<=<g) id="\w+"|<style.*?</style>', "", svg, flags=re.DOTALL)


def _level_line(axes: Axes, value: float, label: str) -> None:
    axes.axhline(value, color=_INK, linewidth=1, linestyle=(0, (4, 3)))
    place = axes.get_yaxis_transform()
    axes.annotate(label, (1, value), (0, 3), xycoords=place, textcoords="offset points", ha="right")


def _duration_curve(axes: Axes, values: Values, level: float | None, interval: str) -> None:
    falling = np.sort(values)[::-1]
    ranks = np.unique(np.linspace(0, 1, _CURVE_POINTS) ** 2 * (len(falling) - 1) // 1).astype(int)
    axes.fill_between(ranks, falling[ranks], color=_BEFORE, linewidth=0, alpha=0.75)
    axes.plot(ranks, falling[ranks], color=_MUTED, linewidth=1)
    if level is not None:
        axes.fill_between(ranks, level, np.maximum(falling[ranks], level), color=_OVER, linewidth=0)
    axes.set(xlabel=f"{interval}s, highest first", xlim=(0, max(1, len(falling) - 1)))
    axes.set_ylim(0, 1.1 * max(falling[0], level or 0, 1e-3))
    axes.xaxis.set_major_formatter(_THOUSANDS)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _duration(words: Words) -> Figure:
    advice, interval = words.advice, words.interval
    figure, level = _figure(3.0), advice.recommended
    values = advice.premises.uncontrolled[advice.premises.billed]
    title = f"Demand, {advice.premises.unit}"
    if advice.auto or not advice.control_pays:
        _duration_curve(figure.subplots(subplot_kw={"title": title}), values, None, interval)
        return figure
    whole, top = figure.subplots(1, 2, width_ratios=(5, 4), gridspec_kw={"wspace": 0.08})
    _duration_curve(whole, values, level.limit_kw, interval)
    whole.set_title(title)

    highest = np.sort(values)[::-1][: max(30, int(1.6 * level.uncontrolled_overruns))]
    edges, held = np.arange(len(highest) + 1), np.minimum(highest, level.limit_kw)
    top.stairs(highest, edges, baseline=held, fill=True, color=_OVER)
    top.stairs(held, edges, fill=True, color=_BEFORE, alpha=0.75)
    span_kw = max(highest[0] - min(highest[-1], level.limit_kw), 0.02 * highest[0])
    top.set_ylim(max(0, highest[0] - 1.4 * span_kw), max(highest[0], level.limit_kw) + span_kw / 6)
    top.set(xlabel=f"{interval}s, highest first", xlim=(0, len(highest)))
    top.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    top.set_title("Its top, enlarged")
    for axes in (whole, top):
        _level_line(axes, level.limit_kw, words.level(level.limit_kw))
    return figure


def _reactive(advice: Advice, interval: str) -> Figure:
    figure, kvar = _figure(2.2), advice.metered.file.load.kvar
    assert kvar is not None
    axes = figure.subplots()
    free = {
        line.free for i in advice.advised.bill.items if i.kind == "reactive" for line in i.lines
    }
    free_kvar = free.pop() if len(free) == 1 else None
    _duration_curve(axes, advice.metered.timeline.interval_kw(kvar), free_kvar, interval)
    if free_kvar:
        _level_line(axes, free_kvar, f"free up to {free_kvar:,.0f} kvar at the advised level")
    axes.set_title("Reactive power, kvar")
    return figure


def _months(advice: Advice) -> Figure:
    assert advice.auto
    figure, (days, before_kw, after_kw) = _figure(2.9), zip(*advice.auto.months, strict=True)
    axes, places, cut_kw = figure.subplots(), np.arange(len(days)), np.subtract(before_kw, after_kw)
    kept = axes.bar(places, after_kw, 0.7, color=_AFTER, label="expected with control")
    cut = axes.bar(places, cut_kw, 0.7, bottom=after_kw, color=_OVER, label="cut off")
    if len(days) <= _MAX_LABELLED_MONTHS:
        decimals = 0 if advice.premises.resolution_kw >= 1 else 1
        axes.bar_label(kept, fmt=f"{{:,.{decimals}f}}", padding=-14, color="white", fontsize=8.5)
        axes.bar_label(cut, fmt=f"{{:,.{decimals}f}}", padding=2, color=_MUTED, fontsize=8.5)
    every = -(-len(days) // _MAX_LABELLED_MONTHS)
    axes.set_xticks(places[::every], [f"{day:%b}\n{day:%Y}" for day in days[::every]])
    axes.set_ylim(0, 1.12 * max(before_kw))
    axes.set_title(f"Peak, {advice.premises.unit}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=2, borderpad=0)
    return figure


def _cost(words: Words) -> Figure:
    advice, figure = words.advice, _figure(4.0)
    levels, advised = advice.levels, advice.recommended
    money, stops = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    places = [level.limit_kw for level in levels]
    top_kw = max(advice.premises.peak_kw, places[0])
    pad_kw = 0.08 * (top_kw - places[-1])
    savings = [advice.control_saving(level) for level in levels]
    money.plot([top_kw, *places], [0, *savings], color=_AFTER, linewidth=2)
    for passed, color, label in ((False, _AFTER, None), (True, _OVER, "the level was passed")):
        if chosen := [level for level in levels if bool(level.overruns) == passed]:
            points = zip(
                *((one.limit_kw, advice.control_saving(one)) for one in chosen), strict=True
            )
            money.plot(*points, "o", color=color, markersize=5.5, label=label)
    point = (advised.limit_kw, advice.control_saving())
    money.plot(*point, "o", markersize=13, markerfacecolor="none", color=_INK)
    money.annotate(
        f"advised: {words.level(advised.limit_kw)}",
        point,
        (12, 6),
        textcoords="offset points",
        weight="bold",
    )
    money.set_title(f"Control saves, {advice.metered.currency}".removesuffix(", "))
    money.yaxis.set_major_formatter(_THOUSANDS)
    money.margins(y=0.15)
    if any(level.overruns for level in levels):
        money.legend(loc="lower right", bbox_to_anchor=(1, 0.99), borderpad=0)

    width_kw = min(0.7 * min(a - b for a, b in pairwise(places)), pad_kw / 2)
    bars = stops.bar(places, [level.stops for level in levels], width_kw, color=_AFTER)
    stops.bar_label(bars, fmt="{:,.0f}", padding=2, color=_MUTED, fontsize=8.5)
    stops.set(
        xlabel=f"level, {advice.premises.unit}",
        yticks=[],
        xlim=(places[-1] - pad_kw, top_kw + pad_kw),
    )
    stops.margins(y=0.35)
    stops.set_title("Stops")
    return figure


def _day(advice: Advice, interval: str) -> Figure:
    figure, timeline, level = _figure(2.7), advice.metered.timeline, advice.recommended
    axes = figure.subplots()
    day = np.flatnonzero(timeline.days == timeline.days[advice.premises.peak_index])
    hours, width = (timeline.starts[day] - timeline.starts[day[0]]) / 3600, timeline.hours[day]
    before_kw, after_kw = (
        np.where(advice.premises.billed, advice.premises.demand(kw), kw)[day]
        for kw in (advice.metered.interval_kw, level.interval_kw)
    )
    cut_kw, middles = np.maximum(before_kw - after_kw, 0), hours + width / 2
    axes.bar(middles, after_kw, 0.86 * width, color=_AFTER, label="with control")
    axes.bar(middles, cut_kw, 0.86 * width, bottom=after_kw, color=_OVER, label="cut off")
    axes.set(xlim=(0, hours[-1] + width[-1]), ylim=(0, 1.1 * before_kw.max()))
    _level_line(axes, level.limit_kw, f"{level.limit_kw:g}")
    _clock_ticks(axes, advice, int(timeline.starts[day[0]]), 3)
    axes.set_title(f"Each {interval} of the day, {advice.premises.unit}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=2, borderpad=0)
    return figure


def _stretch(advice: Advice, interval: str) -> Figure:
    """The energy that builds up in each interval, above the stops that were made."""
    assert advice.worst
    worst, intervals, site = advice.worst.outcome, advice.worst.intervals, advice.premises.site
    active = worst.off.copy()
    for key, steered in worst.steered.items():
        active[:, list(site.devices).index(key)] = steered.shed_kw > 1e-6
    minutes_off = active.sum(axis=0)
    rows = sorted(n for n in np.argsort(-minutes_off)[:_MAX_DEVICE_ROWS] if minutes_off[n])
    stops_inches = 0.45 + 0.2 * len(rows)
    figure = _figure(2.9 + stops_inches)
    energy, stops = figure.subplots(2, sharex=True, height_ratios=(2.4, stops_inches - 0.3))
    timeline, length = advice.metered.timeline, site.limit.interval_minutes
    # Of rolling intervals, those that follow on from the highest.
    stride = length // (site.limit.rolling_minutes or length)
    shown = intervals[(advice.premises.peak_index - intervals.start) % stride :: stride]
    for number in shown:
        times = np.array([timeline.starts[number], timeline.ends[number]])
        first, end = np.clip((times - worst.start) // 60, 0, len(worst.off))
        hours, is_first = np.arange(first, end + 1) / 60, number == shown[0]
        for series, color, label in (
            (worst.uncontrolled_kw, _OVER, "without control"),
            (worst.site_kw, _AFTER, "with control"),
        ):
            used_kwh = np.cumsum([0, *series[first:end].clip(min=0)]) / 60
            energy.plot(hours, used_kwh, color=color, linewidth=1.6, label=label * is_first)
            energy.plot(hours[-1], used_kwh[-1], "o", color=color, markersize=4, clip_on=False)
        if np.isfinite(kwh := advice.recommended.limits_kw[number] * length / 60):
            label = "the limit" * (number == advice.premises.peak_index)
            energy.plot(hours[[0, -1]], [kwh, kwh], "--", color=_INK, linewidth=1, label=label)
    energy.set(ylim=0, xlim=(0, len(worst.off) / 60))
    energy.set_title(f"Energy so far in each {interval}, kWh")
    energy.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=3, borderpad=0)

    for row, number in enumerate(rows):
        spans = np.flatnonzero(np.diff(active[:, number], prepend=False, append=False)) / 60
        bars = [(first, end - first) for first, end in spans.reshape(-1, 2)]
        stops.broken_barh(bars, (row - 0.33, 0.66), color=_AFTER, linewidth=0)
    names = [site.device_name(key) for key in site.devices]
    stops.set_yticks(range(len(rows)), [_shortened(names[number]) for number in rows], fontsize=8.5)
    stops.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    stops.set_title("Stops, caps and discharging" if worst.steered else "Stops")
    _clock_ticks(stops, advice, worst.start, 1 if len(worst.off) > 150 else 0.5)
    return figure


def _clock_ticks(axes: Axes, advice: Advice, start: int, every_hours: float) -> None:
    local = advice.metered.timeline.calendar.local
    first_hours = -local(start).minute / 60 % every_hours
    axes.xaxis.set_major_locator(MultipleLocator(every_hours, first_hours))
    axes.xaxis.set_major_formatter(lambda hours, _: f"{local(round(start + hours * 3600)):%H:%M}")


def _shortened(name: str, letters: int = 26) -> str:
    return name if len(name) <= letters else f"{name[: letters - 1]}\u2026"
