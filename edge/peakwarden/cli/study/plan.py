"""`peakwarden plan`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from peakwarden.cli.common import (
    JsonOption,
    SiteArgument,
    check_writable,
    console,
    parse_limit,
    print_json,
    progress_bar,
)
from peakwarden.cli.load_options import (
    IncludesDevicesOption,
    LoadArgument,
    read_and_explain,
    with_load_options,
)
from peakwarden.cli.study.outcome import print_outcome
from peakwarden.config.file import load_site
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.study.load import Load
from peakwarden.study.loadfile import Hints
from peakwarden.study.planning.plan import Method, PlanResult, plan
from peakwarden.study.planning.problem import unplannable
from peakwarden.study.trace import write_trace

_MAX_BINARIES = 200_000


@with_load_options
def command(
    site_path: SiteArgument,
    load_paths: LoadArgument,
    limit: Annotated[
        str | None,
        typer.Option(metavar="KW|auto", help="Hold this level, or choose the one that pays best."),
    ] = None,
    method: Annotated[
        Method, typer.Option(help="`paper` is the slow model of the 2004 paper, as a cross-check.")
    ] = Method.COMPACT,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Then give the best schedule so far.")
    ] = 60.0,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the schedule, a row for each minute.")
    ] = None,
    includes_devices: IncludesDevicesOption = False,
    as_json: JsonOption = False,
    *,
    hints: Hints,
) -> None:
    """Find the best schedule for a load that is known in advance."""
    if not time_limit > 0:
        raise InputError(f"--time-limit: {time_limit:g} is not a number of seconds above 0")
    site = load_site(site_path)
    if kw := None if limit is None else parse_limit(limit):
        site = site.with_limit(kw)
    choose_limit = limit is not None and kw is None
    if problem := unplannable(site):
        raise InputError(f"{site_path}: {problem}")
    if trace:
        check_writable(trace, site_path, *load_paths)
    load = read_and_explain(load_paths, hints, site.zone).load
    if includes_devices:
        from peakwarden.study.simulate import without_devices

        load = without_devices(site, load)
    if method is Method.PAPER:
        _check_size(site, load, load_paths[0])
    with progress_bar("Planning", hidden=as_json) as advance:
        result = plan(
            site,
            load,
            method,
            choose_limit=choose_limit,
            time_limit_seconds=time_limit,
            on_progress=advance,
        )
    if trace:
        write_trace(trace, result.outcome)
    if as_json:
        print_json(result.summary())
    else:
        print_outcome(result.outcome)
        for line in _remarks(result, method):
            console().print(line)


def _check_size(site: Site, load: Load, path: Path) -> None:
    alternatives = sum(len(device.stops) for device in site.devices.values())
    if alternatives * load.minutes > _MAX_BINARIES:
        raise InputError(
            f"{path}: {load.minutes:,} minutes are too many for --method paper, which takes "
            f"{_MAX_BINARIES // alternatives:,} with this site's {alternatives:,} alternatives. "
            "Give a shorter load, or leave the option out"
        )


def _remarks(result: PlanResult, asked: Method) -> list[str]:
    outcome, lines = result.outcome, []
    if result.level_price is not None:
        lines.append(
            f"That one limit was chosen for the whole load, at {result.level_price:g} for each "
            "kW. It needs the whole load known: `peakwarden advise` finds one to subscribe."
        )
    if result.peak_bound_kw is not None:
        lowest_kw = math.floor(result.peak_bound_kw * 100) / 100
        lines.append(f"No schedule can bring that peak below {lowest_kw:.2f} kW.")
        if outcome.overruns and lowest_kw < outcome.site.limit.kw < outcome.peak_kw:
            lines.append("Where stops cost more than `overrun_price`, the plan takes the overrun.")
    if outcome.stops:
        lines.append(
            f"No schedule with this peak costs under {math.floor(result.cost_bound)} points, "
            f"so the gap is at most {100 * result.gap:.1f} %."
        )
    if outcome.stops and (spaced := result.spaced):
        lines.append(
            f"The stops of {', '.join(spaced)} are spaced evenly to keep `max_starts_per_hour`. "
            "The bounds leave that rule out, so the gap is overstated."
        )
    if result.method is not asked:
        lines.append(f"--method {asked} ran out of time, so this plan is by `{result.method}`.")
    if result.timed_out:
        lines.append("The time limit cut the search short. A higher --time-limit may do better.")
    return lines
