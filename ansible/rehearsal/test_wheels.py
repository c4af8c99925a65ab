"""The lock must give a Raspberry Pi ready-made wheels: it cannot be asked to compile."""

import sys
import tarfile

import pytest

from rehearsal.roots import ANSIBLE, build, release_tool, run


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_the_locked_dependencies_have_aarch64_wheels(python, tmp_path):
    built = build(ANSIBLE.parent)
    with tarfile.open(release_tool("wheelhouse", built["folder"], "aarch64", python)) as archive:
        archive.extractall(tmp_path)
    names = [path.name for path in tmp_path.iterdir()]
    assert all(name.endswith(("aarch64.whl", "-any.whl")) for name in names)
    # pip's own resolver agrees that the set is whole.
    tags = {tag for name in names for tag in name.removesuffix(".whl").split("-")[-1].split(".")}
    run(
        *(sys.executable, "-m", "pip", "--isolated", "download", "--no-index"),
        *("--only-binary=:all:", f"--python-version={python}", f"--find-links={tmp_path}"),
        *(f"--platform={tag}" for tag in tags),
        *(f"--dest={tmp_path / 'resolved'}", f"{built['folder']}/{built['wheel']}"),
    )
    assert len(list((tmp_path / "resolved").iterdir())) == len(names) + 1
