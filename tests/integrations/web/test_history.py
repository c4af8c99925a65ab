from dataclasses import replace

import pytest

from hil.factory import make_site
from hil.rig import Rig
from peakwarden.integrations.web.history import history


@pytest.mark.parametrize(("over_kw", "is_over"), [(0.005, False), (0.02, True)])
def test_a_bar_is_over_the_limit_only_where_the_service_counts_an_overrun(over_kw, is_over):
    with Rig(make_site(), None) as rig:
        rig.run(16, tick=60)
        view = rig.service.view
    record = view.intervals[0]._replace(kwh=(100 + over_kw) / 4)
    (bar,) = history(replace(view, intervals=(record,)))["bars"]
    assert bar["over"] is is_over
