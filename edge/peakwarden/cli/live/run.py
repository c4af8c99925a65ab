"""`peakwarden run`."""

import logging
import os
from typing import Annotated

import typer

from peakwarden.cli.common import SiteArgument, StateDirOption
from peakwarden.integrations.alerts.receivers import Alerts
from peakwarden.integrations.discovery import Discovery
from peakwarden.integrations.web.page import Page
from peakwarden.io.clock import SystemClock
from peakwarden.runtime.daemon import Daemon
from peakwarden.runtime.integrations import Integration

VerboseOption = Annotated[bool, typer.Option("--verbose", help="Log every decision.")]


def command(
    site_path: SiteArgument,
    state_dir: StateDirOption = None,
    verbose: VerboseOption = False,
) -> None:
    """Run the controller until it is stopped. SIGHUP reloads the site file."""
    start_logging(verbose)
    Daemon(site_path, state_dir, SystemClock(), integrations=standard_integrations()).run()


def standard_integrations() -> list[Integration]:
    return [Page(), Discovery(), Alerts()]


def start_logging(verbose: bool) -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    # The stamp is in the machine's zone, while a message's times are in the site's.
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S %Z")
    logging.getLogger("peakwarden").setLevel(logging.DEBUG if verbose else logging.INFO)
