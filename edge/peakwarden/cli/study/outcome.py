"""What `simulate` and `plan` print: a run beside the uncontrolled site."""

from datetime import datetime

from rich.text import Text

from peakwarden.cli.common import console, figures_table
from peakwarden.study.outcome import Outcome


def print_outcome(outcome: Outcome) -> None:
    site, screen = outcome.site, console()
    first, end = (
        datetime.fromtimestamp(outcome.start + 60 * minute, site.zone)
        for minute in (0, len(outcome.site_kw))
    )
    screen.print(Text(site.name, style="bold"), f"{first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}")

    totals = figures_table("", "Without control", "With control")
    totals.add_row(
        f"Highest {site.limit.interval_minutes} minutes",
        f"{outcome.uncontrolled_peak_kw:.1f} kW",
        f"{outcome.peak_kw:.1f} kW",
    )
    if site.limit.is_auto and len(months := outcome.months) > 1:
        for month, (kw, uncontrolled_kw) in months.items():
            totals.add_row(f"  in {month}", f"{uncontrolled_kw:.1f} kW", f"{kw:.1f} kW")
    intervals = "Rolling intervals" if site.limit.rolling_minutes else "Intervals"
    totals.add_row(
        f"{intervals} over the limit", str(outcome.uncontrolled_overruns), str(outcome.overruns)
    )
    totals.add_row("Energy not used", "", f"{outcome.shed_kwh:.1f} kWh")
    if outcome.battery_loss_kwh:
        totals.add_row("Lost in batteries", "", f"{outcome.battery_loss_kwh:.1f} kWh")
    totals.add_row("Control cost", "", f"{outcome.cost:.0f} points")
    screen.print(totals)

    switched = figures_table("Device", "Stops", "Minutes off", "Cost")
    steered = figures_table("Device", "kWh withheld or given", "Minutes", "Cost")
    for key, result in outcome.devices.items():
        table, count = switched, str(result.stops)
        if key in outcome.steered:
            table, count = steered, f"{result.kwh:.1f}"
        name = Text(site.device_name(key))
        table.add_row(name, count, str(result.off_minutes), f"{result.cost:.0f}")
    for table in (switched, steered):
        if table.row_count:
            screen.print(table)

    charges, unit = site.tariff.demand if site.tariff else (), "kW"
    if any(charge.weights for charge in charges):
        screen.print("The peaks above are as metered. The limit is on the weighted power.")
    if any(charge.unit == "kVA" for charge in charges):
        unit, has_kvar = "kVA", outcome.load and outcome.load.kvar is not None
        screen.print(
            "The limit is in kVA." + " Without kvar in the load, a kW is a kVA." * (not has_kvar)
        )
    limit = f"The limit of {site.limit.kw:g} {unit}"
    remedy = " Raise it, or allow more or longer stops."
    if site.limit.is_auto:
        limit, remedy = f"The automatic limit, {outcome.limit_kw:.1f} kW at the peak,", ""
    headline = f"{limit} was held."
    if outcome.overruns:
        headline = (
            f"{limit} was not held in {outcome.overruns} of {len(outcome.intervals)} "
            f"{intervals.lower()}.{remedy}"
        )
    screen.print(Text(headline, style="bold red" if outcome.overruns else "bold green"))
