"""The checks of `peakwarden doctor`. None drives an output or changes the state folder."""

import os
import re
import shutil
import sqlite3
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from peakwarden.config.review import cautions, missing_for_run
from peakwarden.config.schema.site import Site
from peakwarden.config.schema.wiring import Relay
from peakwarden.errors import InputError
from peakwarden.integrations.alerts.delivery import address, deliver
from peakwarden.integrations.alerts.messages import language_of, sample_alert
from peakwarden.io import systemd
from peakwarden.io.gpio.driver import GpioError, open_factory
from peakwarden.io.gpio.pins import probe_pin
from peakwarden.io.lock import is_locked
from peakwarden.io.mqtt import MqttLink
from peakwarden.io.outputs.relay_protocol import Report, protocol_for
from peakwarden.io.store import store
from peakwarden.io.store.schema import NewerSchema
from peakwarden.model.modes import MODES
from peakwarden.tools import relay_orders
from peakwarden.tools.meter_watch import CheckStatus, MeterWatch
from peakwarden.tools.wired_watch import POLL_SECONDS, WiredWatch

BOOT_CONFIG = Path("/boot/firmware/config.txt")
CGROUP_CONTROLLERS = Path("/sys/fs/cgroup/cgroup.controllers")
MIN_FREE_MB = 200
_SHORTEST_OPEN_TOPIC = 16
# A relay's pulse must outlast a lost renewal of the lease, and still end a stop in good time.
_SHORTEST_PULSE_SECONDS, _LONGEST_PULSE_SECONDS = 90, 600


class Finding(NamedTuple):
    check: str
    verdict: CheckStatus
    message: str
    """For a warning or failure, it ends with the fix."""


def examine(
    site: Site, state_dir: Path, wait_seconds: float, *, test_alert: bool = False
) -> Iterator[Finding]:
    yield from _site_file(site)
    yield _clock(site)
    yield from _state_folder(state_dir)
    yield from _memory()
    yield from _alerts(site, send=test_alert)
    yield from _meters_and_relays(site, wait_seconds)
    # Last, since the pins stay claimed until this process ends.
    yield from _gpio(site, service_runs=is_locked(state_dir))


def _site_file(site: Site) -> Iterator[Finding]:
    missing = [Finding("site file", "fail", line) for line in missing_for_run(site)]
    yield from missing or [Finding("site file", "ok", f"complete for {site.control.mode} mode")]
    yield from (Finding("site file", "warn", line) for line in cautions(site))


def _clock(site: Site) -> Finding:
    now = f"{datetime.now(site.zone):%Y-%m-%d %H:%M:%S} in {site.site.timezone}"
    synchronized = systemd.clock_is_synchronized()
    if synchronized:
        return Finding("clock", "ok", f"{now}, set by a time server")
    if synchronized is None or site.sync.trust_clock:
        return Finding("clock", "warn", f"{now}, from an unknown source. Compare it with a watch")
    # The grid company's pulse keeps the intervals right, though not the date.
    return Finding(
        "clock",
        "warn" if site.sync.has_pulse else "fail",
        f"{now}, not set by a time server. Run `sudo timedatectl set-ntp true`, and let UDP "
        "port 123 out or name a local server in /etc/systemd/timesyncd.conf",
    )


def _state_folder(folder: Path) -> Iterator[Finding]:
    check = "state folder"
    # os.path, because Path.exists raises where it may not look.
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        yield Finding(check, "fail", f"{nearest} is a file. Give a folder with --state-dir")
    elif os.statvfs(nearest).f_flag & os.ST_RDONLY:
        yield Finding(check, "fail", f"{nearest} is read-only. See `dmesg`; the card may be worn")
    elif not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        advice = "Run this as the service's user (sudo -u peakwarden), or give --state-dir"
        yield Finding(check, "fail", f"this user may not write to {nearest}. {advice}")
    elif (free_mb := shutil.disk_usage(nearest).free // 1_000_000) < MIN_FREE_MB:
        advice = "Delete old logs and backups"
        yield Finding(check, "fail", f"only {free_mb} MB is free at {nearest}. {advice}")
    else:
        use = "is in use by the service" if is_locked(folder) else "can be written"
        yield Finding(check, "ok", f"{folder} {use}, with {free_mb:,} MB free")
        if (folder / store.FILE_NAME).exists():
            yield _database(folder / store.FILE_NAME)


def _database(path: Path) -> Finding:
    if not os.access(path, os.R_OK | os.W_OK):
        advice = "Give it to the service's user with chown"
        return Finding("database", "fail", f"this user may not write to {path}. {advice}")
    try:
        with closing(store.open_read_only(path)) as db:
            result = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    except NewerSchema as error:
        return Finding("database", "fail", f"{path} {error}. Upgrade, or restore a backup")
    except sqlite3.Error as error:
        result = str(error)
    if result == "ok":
        return Finding("database", "ok", f"{path} is sound")
    advice = "Restore a backup, or let the service set it aside and begin anew. Check the card"
    return Finding("database", "fail", f"{path} is damaged ({result}). {advice}")


def _memory() -> Iterator[Finding]:
    try:
        controllers = CGROUP_CONTROLLERS.read_text().split()
    except OSError:
        return
    if "memory" not in controllers:
        cmdline = BOOT_CONFIG.with_name("cmdline.txt")
        advice = f"Add cgroup_enable=memory to the one line of {cmdline}, and reboot"
        yield Finding("memory", "warn", f"the kernel ignores the service's MemoryMax. {advice}")


def _alerts(site: Site, *, send: bool) -> Iterator[Finding]:
    if send and not site.alerts:
        yield Finding("alerts", "fail", "there is nowhere to send one. Add an [[alerts]] table")
    for number, alert in enumerate(site.alerts):
        check = f"alerts[{number}]"
        try:
            url = urlsplit(address(alert))
        except ValueError as error:
            yield Finding(check, "fail", str(error))
            continue
        if not send:
            yield Finding(
                check, "ok", f"the {alert.type} address is not tried without --test-alert"
            )
        elif problem := deliver(alert, sample_alert(site, language_of(alert, site))):
            yield Finding(check, "fail", problem)
        else:
            yield Finding(
                check, "ok", f"the {alert.type} server took the test. See that it arrived"
            )
        is_open = alert.type == "ntfy" and not (alert.token or url.password or url.query)
        if is_open and len(url.path.rstrip("/").rpartition("/")[2]) < _SHORTEST_OPEN_TOPIC:
            advice = "Make a longer one with `openssl rand -hex 16`"
            yield Finding(check, "warn", f"whoever guesses its short topic can read it. {advice}")


def _meters_and_relays(site: Site, wait_seconds: float) -> Iterator[Finding]:
    watch = MeterWatch(site, time.time())
    with ExitStack() as stack:
        link = yield from _broker(site, watch.topics_with(()), stack)
        yield from _meters(site, watch, link, wait_seconds)
        if link:
            if link.problem:
                yield Finding("broker", "fail", link.problem)
            yield from _relays(site, link)


def _broker(
    site: Site, topics: list[str], stack: ExitStack
) -> Generator[Finding, None, MqttLink | None]:
    if not site.mqtt.enabled:
        yield Finding("broker", "ok", "the site runs without one")
        return None
    try:
        link = stack.enter_context(MqttLink(site.mqtt, topics))
    except InputError as error:
        yield Finding("broker", "fail", str(error))
        return None
    if link.wait_connected():
        login = site.mqtt.username or "anonymous clients"
        yield Finding("broker", "ok", f"{link.address} accepts {login}")
        return link
    advice = "Meters and relays on it were not checked"
    if not topics and not relay_orders.site_relays(site):
        advice = "No meter or relay needs it, so [mqtt] may have enabled = false"
    yield Finding("broker", "fail", f"{link.problem}. {advice}")
    return None


def _meters(
    site: Site, watch: MeterWatch, link: MqttLink | None, seconds: float
) -> Iterator[Finding]:
    deadline = time.monotonic() + seconds
    unchecked = set() if link else set(site.with_meters_on("mqtt").meters)
    with WiredWatch(site, watch) as wired:
        while wired.awaited - unchecked and time.monotonic() < deadline:
            wired.poll(time.time())
            time.sleep(POLL_SECONDS)
            for topic, payload, retained, monotonic, _ in link.inbox.take() if link else ():
                watch.on_message(
                    topic, payload, retained, time.time() - (time.monotonic() - monotonic)
                )
        summaries = wired.summaries(now := time.time())
    for meter_id, summary in summaries.items():
        if meter_id not in unchecked:
            message = summary.advice or f"reads {watch.values(meter_id, now)}"
            yield Finding(f"meter {meter_id}", summary.verdict, message)


def _relays(site: Site, link: MqttLink) -> Iterator[Finding]:
    relays = relay_orders.site_relays(site)
    link.subscribe(relay_orders.relay_topics(relays))
    for device_id, relay in relays.items():
        check, report = f"relay {device_id}", relay_orders.ask_settings(link, relay)
        faults = list(_relay_faults(relay, report))
        yield from (Finding(check, "fail", fault) for fault in faults)
        if report.on == relay.on_to_stop:
            advice = "If no stop is running, `stop_when` is the wrong way round"
            yield Finding(check, "warn", f"is {relay.stop_when}, which stops its load. {advice}")
        elif not faults:
            after = "a power cut or a restart" if relay.type == "tasmota" else "a power cut"
            yield Finding(check, "ok", f"answers, lets its load run, and will after {after}")


def _relay_faults(relay: Relay, report: Report) -> Iterator[str]:
    if report.on is None:
        advice = "Check that it is on, `topic` and `channel`, and its login's rights"
        yield report.refusal or f"{relay.topic} does not answer. {advice}"
        return
    runs, seconds = not relay.on_to_stop, report.pulse_seconds or 0.0
    if report.on_at_power_up != runs:
        setting = protocol_for(relay).power_up_setting(runs)
        yield f"may keep its load off after a power cut. To prevent that, {setting}"
    if seconds and (runs or seconds < _SHORTEST_PULSE_SECONDS):
        effect = "switches its load off" if runs else "ends each stop"
        yield f"{effect} after {seconds:g} s. Enter `PulseTime{relay.output} 0` in its console"
    pulse_ends_stop = not runs and _SHORTEST_PULSE_SECONDS <= seconds <= _LONGEST_PULSE_SECONDS
    if relay.type == "tasmota" and not (report.releases_at_boot or pulse_ends_stop):
        power = f"Power{relay.output}"
        rule = f"ON {power}#Boot DO {power} {'ON' if runs else 'OFF'} ENDON"
        yield (
            "keeps its load off if it restarts during a stop. To prevent that, enter "
            f"`Rule1 {rule}` and `Rule1 1` in its console; `Rule1 + ON ...` keeps what Rule1 holds"
        )


def _gpio(site: Site, *, service_runs: bool) -> Iterator[Finding]:
    uses = site.pins()
    if not uses:
        yield Finding("GPIO", "ok", "the site uses no pin")
        return
    # Monitor mode goes on without pins.
    status: CheckStatus = "fail" if MODES[site.control.mode].needs_wiring else "warn"
    try:
        factory = open_factory()
    except GpioError as error:
        yield Finding("GPIO", status, str(error).removeprefix("GPIO: "))
        return
    problems = []
    for use in () if service_runs else uses:
        try:
            probe_pin(use, factory)
        except GpioError as error:
            problems.append(Finding("GPIO", status, str(error)))
    pins = "the pins are left to the service" if service_runs else "every pin is free"
    yield from problems or [Finding("GPIO", "ok", f"the driver works, and {pins}")]
    if type(factory).__name__ == "MockFactory":
        advice = "Unset GPIOZERO_PIN_FACTORY at a real site"
        yield Finding("GPIO", "warn", f"the pins are mocks, so nothing is switched. {advice}")
    if _lacks_strict_gpiod():
        advice = f"Add dtparam=strict_gpiod to {BOOT_CONFIG}, and reboot"
        yield Finding("GPIO", "warn", f"a killed program leaves its pins driven. {advice}")


def _lacks_strict_gpiod() -> bool:
    try:
        text = BOOT_CONFIG.read_text(errors="replace")
    except OSError:
        return False
    return not re.search(r"^\s*dtparam=([^#\n]*,)?strict_gpiod(?!=(off|0|no|false))", text, re.M)
