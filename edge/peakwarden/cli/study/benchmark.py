from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from peakwarden.cli.common import JsonOption, console, figures_table, parse_limit, print_json
from peakwarden.cli.load_options import read_and_explain, with_load_options
from peakwarden.config.examples import example_site
from peakwarden.config.file import load_site
from peakwarden.errors import InputError
from peakwarden.study.benchmark.compare import Comparison, Timing, compare, time_methods
from peakwarden.study.benchmark.trial import Case, Score, Trial
from peakwarden.study.loadfile import Hints
from peakwarden.study.planning.problem import unplannable
from peakwarden.study.plant import IDEAL, Realism


@with_load_options
def command(
    load_paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOAD]...", help="Loads without the devices. Default: generated."),
    ] = None,
    site_path: Annotated[
        Path | None, typer.Option("--site", help="Default: the example morlunda.")
    ] = None,
    limit: Annotated[
        str | None,
        typer.Option(metavar="KW", help="Compare at this level, and search for no lowest one."),
    ] = None,
    realistic: Annotated[
        bool, typer.Option("--realistic", help="The plant of `simulate --realistic`.")
    ] = False,
    seeds: Annotated[int, typer.Option(min=1, help="A level must hold on every seed.")] = 1,
    days: Annotated[int, typer.Option(min=1, max=366, help="Of each generated load.")] = 2,
    warm_up_days: Annotated[
        int, typer.Option(min=0, help="A file's first days, which only teach the forecast.")
    ] = 7,
    sample_hours: Annotated[int, typer.Option(min=0, help="For the paper's model.")] = 1,
    timing: Annotated[bool, typer.Option(help="Measure decision time and memory.")] = True,
    as_json: JsonOption = False,
    *,
    hints: Hints,
) -> None:
    """Compare no control, the trend rule, the paper's model, Peakwarden and perfect foresight."""
    site = load_site(site_path) if site_path else example_site("morlunda")
    if problem := unplannable(site, "benchmark"):
        raise InputError(f"{site_path}: {problem}")
    limit_kw = None if limit is None else parse_limit(limit, may_be_auto=False)
    trials: dict[str, list[Case]] = {}
    for path in load_paths or ():
        load = read_and_explain(path, hints, site.zone).load
        if load.minutes < warm_up_days * 1440 + 120:
            raise InputError(f"{path}: too short for {warm_up_days} days of --warm-up-days")
        trials[str(path)] = [Case.split(load, warm_up_days, seed) for seed in range(seeds)]
    if not trials:
        trials["generated"] = [Case.generated(site, days, seed) for seed in range(seeds)]

    results: dict[str, object] = {}
    for name, cases in trials.items():
        with console(stderr=True).status("Comparing") as status:
            trial = Trial(
                site,
                cases,
                Realism.of(site) if realistic else IDEAL,
                lambda runs: status.update(f"Comparing: {runs} replays"),
            )
            comparison = compare(trial, limit_kw)
            timings = time_methods(trial, comparison, sample_hours) if timing else []
        results[name] = asdict(comparison) | {"timings": [asdict(one) for one in timings]}
        if not as_json:
            _print(name, comparison, timings)
    if as_json:
        print_json({"loads": results})


def _print(name: str, comparison: Comparison, timings: list[Timing]) -> None:
    screen = console()
    screen.print(Text(name, style="bold"), f"compared at {comparison.level_kw:g} kW")
    table = figures_table(
        "Method", "Lowest kW", "Peak kW", "Overruns", "Cost", "Stops", "Manual minutes"
    )
    for row in comparison.methods:
        lowest = "" if row.lowest_kw is None else f"{row.lowest_kw:.1f}"
        if score := row.score:
            figures = [*_figures(score), str(score.stops), str(score.manual_minutes)]
        elif row is comparison.methods[-1] and comparison.cost_bound is not None:
            figures = ["", "0", f">= {comparison.cost_bound:.0f}"]
        else:
            figures = ["not held"]
        table.add_row(row.method, lowest, *figures)
    screen.print(table)
    if best := comparison.trend_setting:
        screen.print(
            f"The best trend setting: margin {best.margin_kw:g} kW, tolerance "
            f"{best.tolerance_kw:g} kW, smoothing {best.smoothing_minutes} min.\n"
        )
    if timings:
        screen.print("Peak, overruns and cost on the sample hours; a decision's time; memory")
        table = figures_table(
            "Method", "Peak kW", "Over", "Cost", "Mean ms", "p99 ms", "First ms", "MB"
        )
        for one in timings:
            effort = one.effort
            times = (f"{ms:.1f}" for ms in (effort.mean_ms, effort.p99_ms, effort.first_ms))
            figures = _figures(one.score) if one.score else [""] * 3
            table.add_row(one.method, *figures, *times, f"{effort.memory_mb:.0f}")
        screen.print(table)


def _figures(score: Score) -> list[str]:
    return [f"{score.peak_kw:.1f}", str(score.overruns), f"{score.cost:.0f}"]
