"""Writes the trace: one CSV row for each minute."""

import csv
import math
from datetime import datetime
from pathlib import Path

import numpy as np

from peakwarden.errors import InputError
from peakwarden.study.outcome import Outcome


def write_trace(path: Path, outcome: Outcome) -> None:
    site, zone, off = outcome.site, outcome.site.zone, outcome.standing.astype(int)
    # No device id holds a dot, so these names can never collide with one.
    figures = {"site.kw": outcome.site_kw, "site.uncontrolled_kw": outcome.uncontrolled_kw}
    if outcome.level_kw is not None:
        figures["site.limit_kw"] = outcome.level_kw
    for key, steered in outcome.steered.items():
        figures[f"{key}.drawn_kw"] = steered.drawn_kw
        if site.devices[key].kind == "battery":
            figures[f"{key}.charge_percent"] = steered.charge_percent
        else:
            off[:, list(site.devices).index(key)] = (steered.drawn_kw == 0) & (steered.shed_kw > 0)
    rows = zip(off.tolist(), (np.array([*figures.values()]).T.round(3) + 0.0).tolist(), strict=True)
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", *site.devices, *figures])
            for minute, (flags, values) in enumerate(rows):
                time = datetime.fromtimestamp(outcome.start + 60 * minute, zone)
                cells = (value if value < math.inf else "" for value in values)
                writer.writerow([time.isoformat(), *flags, *cells])
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
