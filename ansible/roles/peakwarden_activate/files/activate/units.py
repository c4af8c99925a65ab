"""systemd, as far as a switch needs it."""

import subprocess

BROKER = "mosquitto.service"
CONTROLLER = "peakwarden.service"


class Failure(Exception):
    """Its text is for the operator."""


def run(*command: object, check: bool = True) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, errors="replace")
    if check and done.returncode:
        raise Failure(f"{command[0]}: {done.stderr.strip()}")
    return done.stdout.strip()


def systemctl(verb: str, *arguments: str, check: bool = True) -> None:
    try:
        run("systemctl", verb, *arguments, check=check)
    except Failure as failure:
        if verb != "restart":
            raise
        raise Failure(f"{arguments[0]} did not start.\n{log_tail(arguments[0])}") from failure


def is_running(unit: str) -> bool:
    return run("systemctl", "is-active", unit, check=False) == "active"


def is_enabled(unit: str) -> bool:
    return run("systemctl", "is-enabled", unit, check=False) == "enabled"


def invocation(unit: str) -> str:
    """Differs after every restart."""
    return run("systemctl", "show", "--property=InvocationID", "--value", unit)


def log_tail(unit: str) -> str:
    run("journalctl", "--sync", check=False)
    return run("journalctl", "--unit", unit, "--lines=25", "--output=cat", check=False)
