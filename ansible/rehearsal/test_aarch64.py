"""The wheel and its aarch64 dependencies, run by Debian's arm64 Python under qemu-user."""

import json
import math
import shutil
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from rehearsal.roots import aarch64_root, build, export_source, release_tool, run

LIMIT_KW = 190


def write_load(path):
    """Three hours of a load that passes the limit unless devices stop."""
    start = datetime(2026, 1, 13, 7, tzinfo=UTC)
    rows = (
        f"{(start + timedelta(minutes=n)).isoformat()},{85 + 12 * math.sin(n / 9):.1f}\n"
        for n in range(180)
    )
    path.write_text("time,kw\n" + "".join(rows))


@pytest.mark.parametrize(("suite", "python"), [("bookworm", "3.11"), ("trixie", "3.13")])
def test_simulate_holds_the_limit_on_aarch64(suite, python, tmp_path):
    root, built = aarch64_root(suite), build(export_source(tmp_path / "source"))
    shutil.unpack_archive(release_tool("wheelhouse", built["folder"], "aarch64", python), tmp_path)
    for wheel in [*tmp_path.glob("*.whl"), Path(built["folder"], built["wheel"])]:
        with zipfile.ZipFile(wheel) as files:
            files.extractall(tmp_path / "packages")
    # Cortex-A72 is the Pi 4's core.
    emulated = [shutil.which("qemu-aarch64-static"), "-cpu", "cortex-a72", "-L", root]
    environment = {"PYTHONPATH": str(tmp_path / "packages"), "PYTHONUTF8": "1"}

    def arm_python(*arguments):
        return run(*emulated, root / "usr/bin/python3", *arguments, env=environment, cwd=tmp_path)

    machine = "import platform as p; print(p.machine(), p.python_version())"
    assert arm_python("-c", machine).startswith(f"aarch64 {python}.")
    site = arm_python("-m", "peakwarden", "init", "--example", "morlunda")
    (tmp_path / "site.toml").write_text(site)
    write_load(tmp_path / "load.csv")
    simulate = ("-m", "peakwarden", "simulate", "site.toml", "load.csv", "--json")
    result = json.loads(arm_python(*simulate, "--limit", LIMIT_KW))
    print(suite, {key: value for key, value in result.items() if key != "devices"})
    assert result["peak_kw"] <= LIMIT_KW < result["uncontrolled_peak_kw"]
