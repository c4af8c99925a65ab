from hil.audit import broken_rules
from peakwarden.study.paper import table_iv
from peakwarden.study.planning.plan import plan


def test_the_rebuilt_case_has_the_ranges_of_table_iv():
    devices = table_iv.site(160).devices
    assert [len(device.stops) for device in devices.values()] == [4, 4, 4, 6, 5, 5, 5, 5, 5, 6, 9]
    shortest, *_, longest = devices["10"].stops
    assert [(stop.off + stop.on, stop.cost) for stop in (shortest, longest)] == [(21, 3), (50, 60)]
    assert [span.kwh for span in devices["2"].min_energy] == [18, 21, 24]


def test_the_rebuilt_case_is_planned_near_its_bound_and_repeatably():
    site, load = table_iv.site(150), table_iv.planned_load()
    result = plan(site, load)
    assert broken_rules(site, load.start, result.outcome.off) == []
    assert (result.outcome.overruns, result.gap < 0.03) == (0, True)
    assert (plan(site, load).outcome.off == result.outcome.off).all()
