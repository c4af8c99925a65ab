"""Arguments and output that several commands share.

Most of rich is imported when first used, which spares the service 2 MB.
"""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.box import SIMPLE_HEAD, Box

from peakwarden.errors import InputError
from peakwarden.io import lock

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        metavar="DIR",
        help="Where the service keeps its database.",
        show_default="~/.local/state/peakwarden/<site id>",
    ),
]
ServiceDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        metavar="DIR",
        help="The service's state folder. Default: /var/lib/peakwarden if it exists, "
        "else that of `run`.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def service_state_dir(site_id: str, given: Path | None) -> Path:
    """Default to the installed service's folder, unless a service runs in the user's own."""
    own = lock.default_state_dir(site_id)
    installed = lock.SYSTEM_STATE_DIR.is_dir() and not lock.is_locked(own)
    return given or (lock.SYSTEM_STATE_DIR if installed else own)


def console(*, stderr: bool = False) -> "Console":
    """Markup is off so that users' text stays text; style with `rich.text.Text`."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_line(text: str, style: str = "", *, stderr: bool = False) -> None:
    from rich.text import Text

    console(stderr=stderr).print(Text(text, style), soft_wrap=True)


def printable(text: str) -> str:
    """Blank out control characters, so that a name or payload cannot send escape sequences."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def figures_table(
    first: str, *titles: str, box: Box | None = SIMPLE_HEAD, **options: Any
) -> "Table":
    from rich.table import Column, Table

    return Table(first, *(Column(title, justify="right") for title in titles), box=box, **options)


def parse_limit(text: str, *, may_be_auto: bool = True) -> float | None:
    """The kW of --limit; None for auto."""
    if may_be_auto and text.strip().lower() == "auto":
        return None
    try:
        kw = float(text)
    except ValueError:
        kw = math.nan
    if not 0 < kw < 1e9:
        or_auto = ", or auto" if may_be_auto else ""
        raise InputError(f"--limit: {text!r:.40} is not a level. Give kW like 187.5{or_auto}")
    return kw


def check_writable(path: Path, *inputs: Path) -> None:
    """Raises early if `path` cannot be written or is one of the command's inputs."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input of this command. Give the output another name")
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give a file name")
    if not path.absolute().parent.is_dir():
        raise InputError(f"{path}: cannot be written: its folder does not exist")
    if not os.access(path if path.exists() else path.absolute().parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_bar(title: str, *, hidden: bool = False) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. The bar shows on a terminal only."""
    from rich.progress import Progress

    screen = console(stderr=True)
    with Progress(console=screen, transient=True, disable=hidden or not screen.is_terminal) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)
