"""The fault campaign, short and with eight times as many faults."""

import pytest

from hil.bench.faults import FAULTS_A_DAY, play


@pytest.mark.parametrize("load", range(3))
def test_a_day_of_faults_breaks_no_rule_and_loses_no_energy(load):
    result = play(load, days=1, fault_seed=load, density=8)
    assert result.problems == []
    assert all(result.counts[fault.replace("_", " ")] for fault in FAULTS_A_DAY)
    assert result.counts["stops"] > 10 and result.counts["ledger checks"] > 100
