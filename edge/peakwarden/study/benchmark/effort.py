"""Decision time and memory, each method in a fresh process so the figures are independent."""

import multiprocessing
import re
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.control.controller import Controller
from peakwarden.model.cycle import Decision, Snapshot
from peakwarden.study.benchmark.trial import Case, Score
from peakwarden.study.load import Load
from peakwarden.study.plant import Realism
from peakwarden.study.simulate import simulate


@dataclass(frozen=True)
class Effort:
    decisions: int
    mean_ms: float
    p99_ms: float
    first_ms: float
    """The mean for an interval's first minute, when the model is at its largest."""
    memory_mb: float


def live_effort(site: Site, case: Case, realism: Realism) -> tuple[Score, Effort]:
    """Whole decisions, in processor time. Those with nothing to solve are left out."""
    seconds: list[float] = []
    firsts: list[float] = []

    def timed(controller: Controller, snapshot: Snapshot) -> Decision:
        began = time.process_time()
        decision = controller.decide(snapshot)
        if decision.method != "idle":
            seconds.append(time.process_time() - began)
            if snapshot.time == snapshot.usage.interval_start:
                firsts.append(seconds[-1])
        return decision

    outcome = simulate(
        site, case.load, history=case.history, realism=realism, seed=case.seed, decide=timed
    )
    return Score.of(outcome), _effort(seconds, firsts)


def paper_effort(site: Site, hours: list[Case], milp_seconds: float | None) -> tuple[Score, Effort]:
    # Imported here, so that the planner does not count in the live methods' memory.
    from peakwarden.study.paper.live import run_live

    runs = [
        run_live(site, h.load, float((h.history or h.load).kw[-1]), milp_seconds) for h in hours
    ]
    score = sum((Score.of(run.outcome) for run in runs), Score())
    seconds = [spent for run in runs for spent in run.seconds]
    return score, _effort(seconds, [run.seconds[0] for run in runs])


def in_fresh_process(
    measure: Callable[..., tuple[Score, Effort]], *arguments: object
) -> tuple[Score, Effort]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def multiplied(site: Site, case: Case, times: int) -> tuple[Site, Case]:
    """A site `times` as large, in which no two devices are quite alike."""
    devices = {}
    for copy, size in enumerate(np.linspace(0.8, 1.2, times).tolist()):
        for key, device in site.devices.items():
            stops = tuple(s.model_copy(update={"cost": s.cost * size**0.5}) for s in device.stops)
            keys = {"kind", "priority", "warn_minutes", "min_run"}
            table = {name: getattr(device, name) for name in keys}
            devices[f"{key}-{copy}"] = type(device)(
                kw=device.kw * size, alternatives=stops, **table
            )

    def scaled(load: Load) -> Load:
        return Load(load.start, load.step_minutes, load.kw * times)

    large = site.with_limit(site.limit.kw * times).model_copy(update={"devices": devices})
    history = scaled(case.history) if case.history else None
    return large, Case(history, scaled(case.load), case.seed)


def _effort(seconds: list[float], firsts: list[float]) -> Effort:
    ms = 1000 * np.array(seconds or [0.0])
    first_ms = 1000 * float(np.mean(firsts or [0.0]))
    return Effort(
        len(seconds), float(ms.mean()), float(np.quantile(ms, 0.99)), first_ms, _peak_mb()
    )


def _peak_mb() -> float:
    # On Linux, getrusage would report the parent's peak.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
