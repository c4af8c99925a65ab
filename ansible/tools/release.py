"""Builds the wheel, and fetches its locked dependencies for another machine.

release.py build SOURCE BUILD_DIR               prints JSON: name, folder, wheel
release.py wheelhouse FOLDER MACHINE PYTHON     prints the path of a tar of wheels
"""

import email
import hashlib
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

LOCK = "requirements.lock"
_BOOKWORM_GLIBC = 36


def build(source: Path, build_dir: Path) -> dict[str, str]:
    """The build is reproducible, so the name changes only when the code or the lock does."""
    with tempfile.TemporaryDirectory() as scratch:
        _run_module("hatchling", "build", "-t", "wheel", "-d", scratch, cwd=source)
        (wheel,) = Path(scratch).glob("*.whl")
        digest = hashlib.sha256(wheel.read_bytes() + (source / LOCK).read_bytes()).hexdigest()
        name = f"{parse_wheel_filename(wheel.name)[1]}-{digest[:10]}"
        folder = build_dir.resolve() / "releases" / name
        folder.mkdir(parents=True, exist_ok=True)
        for file in (wheel, source / LOCK):
            shutil.copy(file, folder)
    return {"name": name, "folder": str(folder), "wheel": wheel.name}


def wheelhouse(folder: Path, machine: str, python: str) -> Path:
    """Kept for as long as the dependencies stay the same, so later runs need no internet."""
    (wheel,) = folder.glob("*.whl")
    target = _marker_environment(machine, python)
    lock = (folder / LOCK).read_text()
    wanted = list(_dependencies(wheel, target, set()))
    digest = hashlib.sha256(f"{lock}{sorted(map(str, wanted))}".encode()).hexdigest()
    archive = folder.parents[1] / "wheelhouses" / f"{machine}-py{python}-{digest[:10]}.tar"
    if not archive.exists():
        archive.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=archive.parent) as scratch:
            _fetch(wanted, _pins(lock, target), target, Path(scratch))
            with tarfile.open(Path(scratch, "tar"), "w") as tar:
                for dependency in sorted(Path(scratch).glob("*.whl")):
                    tar.add(dependency, dependency.name)
            Path(scratch, "tar").rename(archive)
    return archive


def _fetch(
    wanted: list[Requirement], pins: dict[str, str], target: dict[str, str], into: Path
) -> None:
    """pip would judge markers by this machine, so the dependencies are followed here."""
    followed: set[str] = set()
    while wanted:
        for need in wanted:
            version = pins.get(canonicalize_name(need.name))
            if version is None or not need.specifier.contains(version, prereleases=True):
                sys.exit(f"{LOCK} has no version that satisfies {need}. Update the lock")
        if new := {canonicalize_name(need.name) for need in wanted} - set(_wheels(into)):
            _download([f"{name}=={pins[name]}" for name in sorted(new)], target, into)
        followed |= set(map(str, wanted))
        wheels = _wheels(into)
        wanted = [
            further
            for need in wanted
            for further in _dependencies(wheels[canonicalize_name(need.name)], target, need.extras)
            if str(further) not in followed
        ]


def _download(pins: list[str], target: dict[str, str], into: Path) -> None:
    # pip does not widen a manylinux tag to the older ones, so all are listed.
    tags = [*(f"manylinux_2_{minor}" for minor in range(_BOOKWORM_GLIBC, 16, -1)), "manylinux2014"]
    _run_module(
        "pip",
        "download",
        "--no-deps",
        "--only-binary=:all:",
        f"--python-version={target['python_version']}",
        *(f"--platform={tag}_{target['platform_machine']}" for tag in tags),
        f"--dest={into}",
        *pins,
    )


def _wheels(folder: Path) -> dict[str, Path]:
    return {parse_wheel_filename(path.name)[0]: path for path in folder.glob("*.whl")}


def _marker_environment(machine: str, python: str) -> dict[str, str]:
    return {
        "implementation_name": "cpython",
        "os_name": "posix",
        "platform_machine": machine,
        "platform_python_implementation": "CPython",
        "platform_system": "Linux",
        "python_full_version": f"{python}.2",
        "python_version": python,
        "sys_platform": "linux",
    }


def _applies(need: Requirement, target: dict[str, str], extras: set[str]) -> bool:
    marker = need.marker
    return not marker or any(marker.evaluate({**target, "extra": name}) for name in {"", *extras})


def _pins(lock: str, target: dict[str, str]) -> dict[str, str]:
    lines = (line.partition("#")[0].strip() for line in lock.splitlines())
    pins = (pin for pin in map(Requirement, filter(None, lines)) if _applies(pin, target, set()))
    return {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}


def _dependencies(wheel: Path, target: dict[str, str], extras: set[str]) -> Iterator[Requirement]:
    with zipfile.ZipFile(wheel) as files:
        # The shortest: a wheel may bundle other packages with their own metadata.
        name = min((n for n in files.namelist() if n.endswith(".dist-info/METADATA")), key=len)
        lines = email.message_from_bytes(files.read(name)).get_all("Requires-Dist", [])
    return (need for need in map(Requirement, lines) if _applies(need, target, extras))


def _run_module(*arguments: str, cwd: Path | None = None) -> None:
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["build", source, build_dir]:
            print(json.dumps(build(Path(source), Path(build_dir))))
        case ["wheelhouse", folder, machine, python]:
            print(wheelhouse(Path(folder).resolve(), machine, python))
        case _:
            sys.exit(__doc__)
