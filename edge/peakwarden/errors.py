"""Errors that the user can mend."""

import importlib.util


class InputError(Exception):
    """Bad input. The message names the file, the place and the cause; the exit status is 2."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Say what to install when an optional part is missing."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. "
            f'In the Peakwarden checkout, run: pip install ".[{extra}]"'
        )
