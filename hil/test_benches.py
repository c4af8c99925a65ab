"""The benchmarks run outside the tests, so a rename could break one unseen."""

import importlib
from pathlib import Path

import pytest

NEEDS_MORE = {"pysam"}
NAMES = sorted({path.stem for path in Path(__file__).with_name("bench").glob("*.py")} - NEEDS_MORE)


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_can_be_imported_and_says_what_it_does(name):
    assert importlib.import_module(f"hil.bench.{name}").__doc__
