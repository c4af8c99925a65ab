from collections import Counter
from typing import Annotated

import typer
from rich.text import Text

from peakwarden.cli.common import (
    JsonOption,
    ServiceDirOption,
    SiteArgument,
    console,
    print_json,
    printable,
    service_state_dir,
)
from peakwarden.config.file import load_site
from peakwarden.errors import InputError
from peakwarden.tools.doctor import examine

_STYLES = {"ok": "green", "warn": "yellow", "fail": "bold red"}


def command(
    site_path: SiteArgument,
    state_dir: ServiceDirOption = None,
    wait: Annotated[
        float, typer.Option("--wait", metavar="SECONDS", help="How long to watch the meters.")
    ] = 130,
    test_alert: Annotated[
        bool, typer.Option("--test-alert", help="Send a test to each [[alerts]] address.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check the clock, state folder, broker, meters, relays and GPIO. It switches nothing."""
    if not 0 < wait <= 3600:
        raise InputError(f"--wait: {wait:g} is not a number of seconds above 0 and up to 3600")
    site, screen = load_site(site_path), console()
    with console(stderr=True).status(f"Checking; a meter gets up to {wait:g} s"):
        folder = service_state_dir(site.id, state_dir)
        findings = list(examine(site, folder, wait, test_alert=test_alert))
    counts = Counter(finding.verdict for finding in findings)
    if as_json:
        print_json({"ok": not counts["fail"], "findings": [one._asdict() for one in findings]})
    else:
        for check, status, message in findings:
            label = Text(f"{status.upper():<5}", style=_STYLES[status])
            screen.print(label, printable(f"{check}: {message}."), soft_wrap=True)
        screen.print(f"\n{counts['fail']} to mend, {counts['warn']} to look at.")
    if counts["fail"]:
        raise typer.Exit(1)
