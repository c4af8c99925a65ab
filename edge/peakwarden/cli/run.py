"""`peakwarden run`."""

import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from peakwarden.cli.common import SiteArgument

StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        metavar="DIR",
        help="Where the service keeps its database.",
        show_default="~/.local/state/peakwarden/<site id>",
    ),
]


def command(
    site_path: SiteArgument,
    state_dir: StateDirOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every decision.")] = False,
) -> None:
    """Run the controller until it is stopped. SIGHUP reloads the site file."""
    # The matrices are tiny, and each thread of OpenBLAS would cost memory and spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from peakwarden.field.clock import SystemClock
    from peakwarden.service.daemon import Daemon

    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("peakwarden").setLevel(logging.DEBUG if verbose else logging.INFO)
    Daemon(site_path, state_dir, SystemClock()).run()
