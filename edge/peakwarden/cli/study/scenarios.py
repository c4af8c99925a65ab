"""`peakwarden scenarios`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from peakwarden.cli.common import JsonOption, console, figures_table, print_json, progress_bar
from peakwarden.errors import InputError, require_extra
from peakwarden.study.paper.figures import as_text, figures, write_png
from peakwarden.study.paper.scenarios import CASES, TITLES, Result, ScenarioCase, run
from peakwarden.study.planning.plan import PlanResult

_CASES_WITH_SLACK = ("A5", "C1")
_CAVEAT = (
    "The paper's load is not published and this one is made up. Compare the trends with the "
    "paper's columns, not the numbers."
)


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Scenarios or cases, like A C1. Left out: all."),
    ] = None,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Solve A to C by the paper's method too. Takes minutes."),
    ] = False,
    folder: Annotated[
        Path | None,
        typer.Option("--figures", metavar="DIR", help="Write the figures there as PNG files."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun the paper's scenarios A to D on its rebuilt test case."""
    cases = _cases(names or list(TITLES))
    if folder:
        require_extra("matplotlib", "report", "--figures")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    with progress_bar("Solving", hidden=as_json) as advance:
        results = run(cases, compare=compare, on_progress=advance)
    if as_json:
        print_json({"cases": {result.case.name: result.summary() for result in results}})
    else:
        _print(results)
    if folder:
        written = [str(write_png(figure, folder)) for figure in figures(results)]
        console(stderr=True).print(f"Wrote {', '.join(written) or 'no figure: these have none'}.")


def _cases(names: Sequence[str]) -> list[ScenarioCase]:
    wanted = {name.strip().upper() for name in names}
    if unknown := wanted - {*TITLES, *(case.name for case in CASES)}:
        raise InputError(
            f"{min(unknown)!r:.40} is not a scenario or a case. "
            "Give A, B, C or D, or one of A1 to A5, B1 to B4, C1 to C4 and D1 to D3"
        )
    return [case for case in CASES if {case.name, case.scenario} & wanted]


def _print(results: Sequence[Result]) -> None:
    screen = console()
    for letter, title in TITLES.items():
        if own := [result for result in results if result.case.scenario == letter]:
            screen.print(Text(f"Scenario {letter}. {title}", style="bold"))
            screen.print(_table([_row(result) for result in own]))
            for figure in figures(own):
                lines = as_text(figure, ascii_only=screen.options.ascii_only)
                screen.print(*lines, "", sep="\n", no_wrap=True)
            for result in own:
                if result.case.name in _CASES_WITH_SLACK:
                    slack = " ".join(f"{kw:.2f}" for kw in result.slack_kw)
                    screen.print(f"{result.case.name}, slack by hour in kW: {slack}\n")
    if pairs := [(r.case.name, r.plan, r.paper_plan) for r in results if r.paper_plan]:
        screen.print(Text("The compact method beside the paper's, on the same cases", style="bold"))
        rows = [_comparison_row(name, [compact], [paper]) for name, compact, paper in pairs]
        _, compact_plans, paper_plans = zip(*pairs, strict=True)
        screen.print(_table([*rows, _comparison_row("All", compact_plans, paper_plans)]))
    screen.print(_CAVEAT)


def _row(result: Result) -> dict[str, str]:
    case, outcome, published = result.case, result.outcome, result.case.published
    row = {"Case": case.name}
    if case.scenario in "BC":
        row["Alter-\nnatives"] = str(result.alternatives)
    if case.scenario != "B":
        row["Limit\nkW"] = f"{outcome.site.limit.kw:g}"
    if case.scenario != "C":
        row["Peak\nkW"] = f"{outcome.peak_kw:.2f}"
    row |= {"Stops": str(outcome.stops), "Cost": f"{outcome.cost:.0f}"}
    if result.live:
        row["Overruns"] = str(outcome.overruns)
        row["Cost if\nforeseen"] = f"{result.plan.outcome.cost:.0f}"
    else:
        row["Gap"] = f"{100 * result.plan.gap:.1f} %"
    if case.scenario == "C":
        row["Paper's\nlimit"] = f"{published.limit_kw:g}"
    return row | {"Paper's\nstops": str(published.stops), "Paper's\ncost": str(published.cost)}


def _comparison_row(
    name: str, compact: Sequence[PlanResult], paper: Sequence[PlanResult]
) -> dict[str, str]:
    row, seconds = {"Case": name}, []
    for title, plans in (("Compact", compact), ("Paper", paper)):
        seconds.append(sum(plan.seconds for plan in plans))
        row[f"{title}\npeak kW"] = f"{plans[0].outcome.peak_kw:.2f}" if len(plans) == 1 else ""
        row[f"{title}\ncost"] = f"{sum(plan.outcome.cost for plan in plans):.0f}"
        row[f"{title}\nCPU s"] = f"{seconds[-1]:.1f}"
    return row | {"Times\nfaster": f"{seconds[1] / seconds[0]:.1f}"}


def _table(rows: Sequence[dict[str, str]]) -> Table:
    table = figures_table(*rows[0], collapse_padding=True)
    for row in rows:
        table.add_row(*row.values())
    return table
