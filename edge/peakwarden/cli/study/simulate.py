from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from peakwarden.cli.common import (
    JsonOption,
    SiteArgument,
    check_writable,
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
from peakwarden.config.schema.section import suggestion
from peakwarden.config.schema.site import Site, Strategy
from peakwarden.errors import InputError
from peakwarden.study.loadfile import Hints
from peakwarden.study.plant import IDEAL, Realism
from peakwarden.study.simulate import simulate, with_auto_limit
from peakwarden.study.trace import write_trace


def _plant(name: str, text: str, metavar: str | None = None) -> object:
    return typer.Option(
        name, help=text, metavar=metavar, rich_help_panel="A plant that is not ideal"
    )


@with_load_options
def command(
    site_path: SiteArgument,
    load_paths: LoadArgument,
    limit: Annotated[
        str | None, typer.Option(metavar="KW|auto", help="Hold this, not the site file's limit.")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write what was off in each minute.")
    ] = None,
    includes_devices: IncludesDevicesOption = False,
    strategy: Annotated[Strategy | None, typer.Option(help="Overrides the site file.")] = None,
    as_json: JsonOption = False,
    realistic: Annotated[bool, _plant("--realistic", "All of the below at once.")] = False,
    thermostat: Annotated[
        list[str] | None, _plant("--thermostat", "Cycles, and catches up after a stop.", "DEVICE")
    ] = None,
    working_hours: Annotated[
        list[str] | None, _plant("--working-hours", "Runs on weekdays, 06 to 17.", "DEVICE")
    ] = None,
    late_people: Annotated[
        bool, _plant("--late-people", "Lamps are obeyed late or never; restarts come late.")
    ] = False,
    coarse_meter: Annotated[
        bool, _plant("--coarse-meter", "Readings are up to a minute old, in steps of 0.1 kWh.")
    ] = False,
    forecast_bias: Annotated[
        float | None, _plant("--forecast-bias", "-0.05 puts every forecast 5 % low.", "SHARE")
    ] = None,
    seed: Annotated[int, _plant("--seed", "Picks the thermostats' and people's behaviour.")] = 0,
    *,
    hints: Hints,
) -> None:
    """Replay a load through the live controller, which sees the past only."""
    site = load_site(site_path)
    if limit is not None:
        site = site.with_limit(kw) if (kw := parse_limit(limit)) else with_auto_limit(site)
    if strategy:
        site = site.with_control(strategy=strategy)
    if forecast_bias is not None and not -0.5 <= forecast_bias <= 0.5:
        raise InputError(
            f"--forecast-bias: must be a share from -0.5 to 0.5, not {forecast_bias:g}"
        )
    usual = Realism.of(site) if realistic else IDEAL
    realism = replace(
        usual,
        thermostats=_devices(site, "--thermostat", thermostat) or usual.thermostats,
        working_hours=_devices(site, "--working-hours", working_hours) or usual.working_hours,
        late_people=late_people or realistic,
        coarse_meter=coarse_meter or realistic,
        forecast_bias=usual.forecast_bias if forecast_bias is None else forecast_bias,
    )
    if trace:
        check_writable(trace, site_path, *load_paths)
    load = read_and_explain(load_paths, hints, site.zone).load
    with progress_bar("Simulating", hidden=as_json) as report:
        outcome = simulate(
            site,
            load,
            includes_devices=includes_devices,
            realism=realism,
            seed=seed,
            on_progress=report,
        )
    if trace:
        write_trace(trace, outcome)
    if as_json:
        print_json(outcome.summary())
    else:
        print_outcome(outcome)


def _devices(site: Site, option: str, ids: list[str] | None) -> frozenset[str]:
    for key in ids or ():
        if key not in site.devices:
            names = ", ".join(site.devices)
            known = f"The devices are {names}" if names else "The site file has no devices"
            hint = suggestion(key, site.devices) or known
            raise InputError(f"{option}: there is no device {key!r}. {hint}")
        if site.devices[key].kind == "battery":
            raise InputError(f"{option}: {key} is a battery, which only follows its setpoint")
    return frozenset(ids or ())
