"""Debian roots from debootstrap, cached, and the source to install in them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ANSIBLE = Path(__file__).resolve().parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "peakwarden-rehearsal"
_BLANK = "systemd,systemd-sysv,dbus,libpam-systemd,openssh-server,sudo,python3"
# Downloaded but not installed: the roles install them, with no network. Ansible adds python3-apt.
_FOR_THE_ROLES = (
    "mosquitto mosquitto-clients ca-certificates python3-venv systemd-timesyncd python3-packaging "
    "python3-apt"
)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout.strip()


def release_tool(*arguments):
    return run(sys.executable, ANSIBLE / "tools/release.py", *arguments)


def build(source):
    return json.loads(release_tool("build", source, ANSIBLE / "build"))


def export_source(folder):
    """The last commit, so that edits made during a run cannot disturb it."""
    folder.mkdir()
    run("git", "archive", "--output", folder / "source.tar", "HEAD", cwd=ANSIBLE.parent)
    run("tar", "xf", "source.tar", cwd=folder)
    return folder


def _mirror():
    """DEBIAN_MIRROR, or this machine's own, or else debootstrap's default."""
    own = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian")
    return os.environ.get("DEBIAN_MIRROR", own).split()[:1]


def _cached(name, fill):
    root = CACHE / name
    if not root.exists():
        draft = CACHE / f"{name}.draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        fill(draft)
        draft.rename(root)
    return root


def _debootstrap(suite, root, *options):
    # In a mount namespace, so that a failure leaves nothing mounted.
    run("unshare", "--mount", "debootstrap", "--variant=minbase", *options, suite, root, *_mirror())


def blank_root(suite):
    """What a freshly written card has: systemd, SSH, sudo and Python."""

    def fill(root):
        _debootstrap(suite, root, f"--include={_BLANK}")
        run("chroot", root, "apt-get", "update", "-o", "Acquire::Check-Valid-Until=false")

    root = _cached(suite, fill)
    # Outside the cached step, so that an old root gets what was added to the list.
    options = ("--yes", "--download-only", "--no-install-recommends")
    run("chroot", root, "apt-get", "install", *options, *_FOR_THE_ROLES.split())
    return root


def aarch64_root(suite):
    """Unpacked only, so that this machine needs no binfmt handler."""

    def fill(root):
        _debootstrap(suite, root, "--foreign", "--arch=arm64", "--include=python3,libstdc++6")
        for package in root.glob("var/cache/apt/archives/*.deb"):
            files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
            subprocess.run(
                ["tar", "x", "--keep-directory-symlink"], input=files, cwd=root, check=True
            )

    return _cached(f"{suite}-arm64", fill)
