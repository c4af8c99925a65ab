"""Sites and loads for the tariff tests."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from peakwarden.config.file import parse_site
from peakwarden.config.tariff_examples import TARIFF_EXAMPLES
from peakwarden.study.billing import Metered
from peakwarden.study.load import Load
from peakwarden.study.loadfile import LoadFile
from peakwarden.tariff.limits import DemandLimits

ZONE = ZoneInfo("Europe/Stockholm")
AUTO = '"auto"'
NIGHT = '{ share = 0.5, when = { from = "22:00", to = "06:00" } }'


def site_text(tariff="", limit="", kw=100, minutes=60, zone=ZONE.key):
    tariff = TARIFF_EXAMPLES[tariff].text if tariff in TARIFF_EXAMPLES else tariff
    return (
        f'[site]\nid = "works"\ntimezone = "{zone}"\n'
        f"[limit]\nkw = {kw}\ninterval_minutes = {minutes}\n{limit}\n{tariff}"
    )


def site_with(*arguments, **keys):
    return parse_site(site_text(*arguments, **keys))


def demand(period="month", price=10, **keys):
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    return f'[[tariff.demand]]\nperiod = "{period}"\nprice = {price}\n{lines}'


def at(text, zone=ZONE):
    return int(datetime.fromisoformat(text).replace(tzinfo=zone).timestamp())


def write_load(path, start, step_minutes, kw, kvar=None):
    rows = ["time,kw" + ("" if kvar is None else ",kvar")]
    for index, value in enumerate(kw):
        time = datetime.fromtimestamp(start + index * step_minutes * 60, ZONE).isoformat()
        rows.append(f"{time},{value}" + ("" if kvar is None else f",{kvar[index]}"))
    path.write_text("\n".join(rows))
    return path


def charge(**keys):
    return demand(**keys).replace("price = 10\n", "", 1)


def limits_after(site, *peaks):
    limits = DemandLimits(site)
    for time, kw in peaks:
        limits.record(at(time), kw)
    return limits


def metered(site, first, last, peaks=(), minutes=60, base_kw=10.0, kvar=None):
    start = at(first, site.zone)
    kw = np.full((at(last, site.zone) - start) // (minutes * 60), base_kw)
    for time, value in peaks:
        kw[(at(time, site.zone) - start) // (minutes * 60)] = value
    load = Load(start, minutes, kw, None if kvar is None else np.full(len(kw), kvar))
    return Metered(site, LoadFile(load, np.ones(len(kw), dtype=bool), ()))


def quantities(meter, kind):
    (item,) = (item for item in meter.bill().items if item.kind == kind)
    return [pytest.approx(line.quantity) for line in item.lines]


def january(site, *peaks, **keys):
    return metered(
        site, "2026-01-01", "2026-02-01", [(f"2026-01-{t}", kw) for t, kw in peaks], **keys
    )
