import json
from datetime import UTC, datetime

import pytest

from tests.control.sites import MONDAY

SITE = """
site = { id = "small" }
limit = { kw = 40, interval_minutes = 15 }
devices.heater = { kw = 10, off_minutes = [1, 4], on_minutes = 1 }
devices.kiln = { kw = 10, priority = 3, off_minutes = [2, 5], on_minutes = 5 }
"""


def test_the_methods_rank_between_no_control_and_perfect_foresight(cli, tmp_path):
    site, load = tmp_path / "site.toml", tmp_path / "load.csv"
    site.write_text(SITE)
    rows = (
        f"{datetime.fromtimestamp(MONDAY + 900 * n, UTC).isoformat()},{kw}\n"
        for n, kw in enumerate([10, 12, 20, 26, 30, 27, 22, 15])
    )
    load.write_text("time,kw\n" + "".join(rows))
    ran = cli("benchmark", load, "--site", site, "--warm-up-days", 0, "--no-timing", "--json")
    result = json.loads(ran.out)["loads"][str(load)]
    none, trend, peakwarden, foresight = result["methods"]
    assert foresight["lowest_kw"] <= peakwarden["lowest_kw"] < none["lowest_kw"] == 50
    assert foresight["lowest_kw"] <= trend["lowest_kw"] == result["level_kw"] < 50
    assert trend["score"]["overruns"] == 0
    assert 0 < result["cost_bound"] <= trend["score"]["cost"]


def test_a_site_that_has_no_bound_is_refused_by_its_file_and_key(cli, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(SITE + 'devices.store = { kind = "battery", kw = 5, kwh = 5 }')
    ran = cli("benchmark", "--site", site, "--days", 1)
    assert ran.status == 2
    assert ran.err.startswith(f"{site}: devices.store.kind: `benchmark` cannot")


@pytest.mark.parametrize("limit", ["auto", "0", "inf"])
def test_only_a_level_in_kw_can_be_compared_at(cli, limit):
    ran = cli("benchmark", "--limit", limit)
    assert ran.status == 2
    assert ran.err.rstrip().endswith("is not a level. Give kW like 187.5")
