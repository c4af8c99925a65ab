"""Stops that are kept for a late rise."""

import pytest

from peakwarden.config.schema.site import Site
from peakwarden.control.corrections import keeping_enough
from peakwarden.control.devices.device_set import DeviceSet
from peakwarden.model.cycle import Snapshot
from tests.control.sites import MONDAY

FAN = {"kw": 12, "off_minutes": [1, 10], "on_minutes": 10}


@pytest.mark.parametrize(
    ("groups", "kept"), [([], set()), ([{"devices": ["one", "two"], "max_off": 1}], {"kiln"})]
)
def test_fans_that_may_not_be_off_together_are_no_reserve_together(groups, kept):
    tables = {"site": {"id": "a"}, "limit": {"kw": 99}, "groups": groups}
    site = Site.model_validate(tables | {"devices": dict.fromkeys(("kiln", "one", "two"), FAN)})
    devices = DeviceSet(site)
    devices.advance(3600, Snapshot(MONDAY, 0, []), False)
    devices.switch({"kiln"}, (), False, False)
    devices.advance(60, Snapshot(MONDAY + 60, 60, []), False)
    assert keeping_enough(devices, frozenset(), worst_kwh=1.5, seconds=300) == kept
