"""One episode of the fault campaign: a generated load, a kind of site, and random faults."""

import heapq
import itertools
import random
from collections import Counter
from unittest import mock

from hil.audit import total_kwh
from hil.bench.campaign_audit import Result, check_intervals, check_rules
from hil.factory import HEATER_METER, HEATER_ON_RELAY, MONDAY, PULSES_PER_KWH, site_text
from hil.fake_relays import FakeTasmota
from hil.meter_models import LIES, METERS, LyingMeter
from hil.rig import Rig
from peakwarden.config.file import parse_site
from peakwarden.control.optimize import milp
from peakwarden.study.example_load import example_load

# By load. None is the project's own pulse node.
SITE_METERS = (None, "generic", "power", "register", "shelly", None, "tasmota_energy", "pulse")
FAULTS_A_DAY = {
    "crash": 1.0,
    "crash with stop hook": 1.0,
    "clean restart": 0.5,
    "power cut": 0.5,
    "clock step": 1.0,
    "clock a year ahead": 0.1,
    "lost readings": 2.0,
    "late readings": 3.0,
    "repeated readings": 3.0,
    "counter reset": 0.5,
    "solver failure": 1.0,
    "ids changed": 1.0,
    "interval changed": 0.2,
    "control off": 0.2,
    "broker outage": 1.0,
    "relay restart": 2.0,
    "false power": 1.0,
    "sub-meter at zero": 0.5,
    "sub-meter dead": 0.3,
} | dict.fromkeys(LIES, 0.3)
_RESTARTS = ("crash", "crash with stop hook", "clean restart", "power cut")
_LIE_ALARMS = {lie.alarm for lie in LIES.values()} | {"meter_no_response"}
_READINGS_TO_NAME = 30
_SWITCHINGS_TO_NAME = 60
_READING_SECOND = 41.5
_CALM_READINGS = 5
_SHED_KW = 12


class Episode:
    def __init__(self, load_number, days, fault_seed, folder, density=1.0):
        start = MONDAY + load_number * 42 * 86_400
        base_kw = example_load(start, days, load_number).minute_kw()
        self.base_kw, self.number = base_kw.tolist(), load_number
        self.model = METERS.get(SITE_METERS[load_number])
        self.has_relay, self.has_sub_meter = load_number in (1, 5, 6), load_number in (0, 3, 4)
        self.until = Counter()
        """By kind of fault, when it ends."""
        self.minutes = (15, 60)[load_number % 2]
        self.limit_kw = round(base_kw.reshape(-1, self.minutes).mean(axis=1).max()) + 55 - _SHED_KW
        self.edits = set()
        self.rig = rig = Rig(self._site(), folder, start=start)
        if self.model:
            rig.report = LyingMeter(self.model, rig.factory)
        if self.has_relay:
            rig.factory.relays["heater"] = FakeTasmota("heater")
            rig.factory.relays["heater"].add_boot_rule("OFF")
        self.chance = random.Random(fault_seed)
        self.result = Result(days)
        self.end = start + days * 86_400
        self.queue, self._order = [], itertools.count()
        self.outages, self.minute_kwh, self.spans = [], [], []
        self.lie_readings, self.meter_alarms = 0, set()
        self.calm, self.reported_kwh, self.ledger_lead_kwh = 0, 0.0, None
        self._solve = milp.solve
        for name in self.faults if fault_seed is not None else ():
            for _ in range(round(FAULTS_A_DAY[name] * days * density + self.chance.random() - 0.5)):
                self.at(self._fault_time(name, start, days), self._begin, name)

    @property
    def faults(self):
        """Those that can befall this site."""
        shows = self.model and self.model.shows
        possible = {name: shows in lie.strikes for name, lie in LIES.items()} | {
            "counter reset": not self.model,
            "broker outage": self.has_relay,
            "relay restart": self.has_relay,
            "false power": shows in ("power", "both"),
            "sub-meter at zero": self.has_sub_meter,
            "sub-meter dead": self.has_sub_meter,
        }
        return [name for name in FAULTS_A_DAY if possible.get(name, True)]

    def _site(self):
        """Loads take turns at interval lengths and loss policies. The limit needs daily stops."""
        policy = ("forecast", "hold", "release")[self.number % 3]
        minutes = 75 - self.minutes if "interval changed" in self.edits else self.minutes
        mode = "off" if "control off" in self.edits else "control"
        text = site_text(
            ("100\ninterval_minutes = 15", f"{self.limit_kw}\ninterval_minutes = {minutes}"),
            ("[control]", f'[control]\nmeter_loss = "{policy}"\nmode = "{mode}"'),
            (
                "on_minutes = 5",
                'on_minutes = 5\nmin_energy = [{from="07:00", to="15:00", kwh=140}]',
            ),
            *[self.model.edit] if self.model else [],
            *[HEATER_ON_RELAY] * self.has_relay,
            more=HEATER_METER * self.has_sub_meter,
        )
        if "ids changed" in self.edits:
            text = text.replace("devices.kiln", "devices.x").replace("s.heater", "s.kiln")
            text = text.replace("devices.x", "devices.heater").replace("meters.main", "meters.grid")
            text = text.replace('device = "heater"', 'device = "kiln"')
        return parse_site(text)

    def _fault_time(self, name, start, days):
        """Half of the faults come where the load is high, and devices are likely to be off."""
        if name == "reversed clamps":  # by day, they look like a solar roof
            return start + 86_400 * self.chance.randrange(days) + self.chance.randrange(1800, 7200)
        tries = self.chance.choice((1, 12))
        minutes = [self.chance.randrange(20, days * 1440 - 300) for _ in range(tries)]
        return start + 60 * max(minutes, key=self.base_kw.__getitem__) + self.chance.randrange(60)

    def at(self, time, action, *arguments):
        heapq.heappush(self.queue, (time, next(self._order), action, arguments))

    def after(self, seconds, action, *arguments):
        self.at(self.rig.factory.time + seconds, action, *arguments)

    def play(self):
        rig, factory = self.rig, self.rig.factory
        self.at(rig.start_time, self._next_minute)
        with mock.patch.object(milp, "solve", self._solve_or_fail), rig:
            while factory.time < self.end:
                wait = self.queue[0][0] - factory.time
                if rig.service and (due := self._seconds_to_act()) < wait:
                    rig.advance(max(due, 0))
                    self._step()
                    if self.calm >= _CALM_READINGS and not self.model:
                        self._check_ledger()
                else:
                    rig.advance(wait)
                    *_, action, arguments = heapq.heappop(self.queue)
                    action(*arguments)
            stored, events = rig.intervals, rig.store.events(0)
        for stops in factory.stops.values():
            if stops and stops[-1][1] is None:
                stops.pop()
        check_rules(self)
        check_intervals(self, stored, events)
        return self.result

    def _seconds_to_act(self):
        service, now = self.rig.service, self.rig.clock.uptime
        due = max(service.runtime.controller.due - now, 0.5)
        # The real service ticks all the time, which matters while a relay is being found again.
        if 0 < self.rig.factory.time + 60 - self.until["broker outage"] < 300:
            due = min(due, 1.0)
        return min(service.next_decision - now, due)

    def _step(self):
        rig = self.rig
        # Without a relay nobody listens, which spares the JSON.
        rig.link.connected = self.has_relay and not self._lasts("broker outage")
        due = rig.service and rig.service.next_decision
        rig.step()
        # A fault's own step can make the decision too.
        if rig.service and rig.service.next_decision != due and "chipper" in rig.factory.held:
            self.after(0.5, self._step)  # to see whether its lamp goes on flashing
        for relay in rig.factory.relays.values():
            if (
                relay.timer
                and 0 < relay.timer[0] - rig.factory.time < 60
                and not self._lasts("lease")
            ):
                self.until["lease"] = relay.timer[0]
                self.at(relay.timer[0], self._step)
        if rig.service and rig.state["alarms"]:
            self._note_meter_alarms({alarm["kind"] for alarm in rig.state["alarms"]})
            for key in rig.alarms.keys() & {"internal", "store", "store_damaged", "no_decision"}:
                self.problem(f"alarm {key}: {rig.alarms[key]['message']}")
                rig.service.host.alarms.acknowledge(key)

    def _note_meter_alarms(self, kinds):
        lied_lately = self.rig.factory.time < self.until["lie"] + 3600
        for kind in kinds & _LIE_ALARMS - self.meter_alarms - {"meter_no_response"}:
            if not lied_lately:
                self.problem(f"a false alarm: {self.rig.alarms}")
            self.meter_alarms.add(kind)
        if "meter_no_response" in kinds - self.meter_alarms and not self.until["sub-meter at zero"]:
            self.problem(f"a false alarm: {self.rig.alarms}")
        self.meter_alarms |= kinds

    def problem(self, text, time=None):
        minute = ((time or self.rig.factory.time) - self.rig.start_time) // 60
        self.result.problems.append(f"minute {minute + 1:.0f}: {text}")

    def _next_minute(self):
        factory, minute = self.rig.factory, len(self.minute_kwh)
        self.minute_kwh.append(factory.kwh)
        factory.base_kw = self.base_kw[min(minute, len(self.base_kw) - 1)]
        for key in factory.standing - factory.held:
            if minute % 3 == 0:
                factory.restart(key)
        if minute % 1440 == 0:
            factory.forget_levels()
        self.after(_READING_SECOND, self._report)
        self.after(60, self._next_minute)

    def _lasts(self, fault):
        return self.rig.factory.time < self.until[fault]

    def _report(self):
        reading, calm, self.calm = self._readings(), self.calm, 0
        if self._lasts("late readings"):
            self.after(self.chance.randrange(1, 150), self._deliver, reading)
        elif not self._lasts("lost readings") and not self._lasts("broker outage"):
            self._deliver(reading)
            self.lie_readings += bool(self.rig.service)
            # After a boot with an old time, the outage's energy waits for the clock to be set.
            self.calm = calm + 1 if self.rig.service and self.rig.clock.synchronized else 0
        if self._lasts("repeated readings"):
            self.after(self.chance.randrange(150), self._deliver, reading)
        self.reported_kwh = self.rig.factory.kwh

    def _readings(self):
        rig = self.rig
        messages = rig.report()
        if self.until.pop("false power", None) and not self._lasts("lie"):
            rig.report.begin(lambda kwh, kw, _: (kwh, 655.35))
            messages, rig.report.lie = rig.report(), None
        if self.has_sub_meter and not self._lasts("sub-meter dead"):
            draws = "heater" not in rig.factory.held and not self._lasts("sub-meter at zero")
            messages["sub"] = str(12 * draws)
        return messages

    def _deliver(self, messages):
        self.calm = 0
        for topic, payload in messages.items() if self.rig.service else ():
            self.rig.send(topic, payload)

    def _solve_or_fail(self, *arguments):
        if self._lasts("solver failure"):
            self.result.counts["failed solves"] += 1
            raise RuntimeError("injected")
        return self._solve(*arguments)

    def _begin(self, fault):
        rig, chance, now = self.rig, self.chance, self.rig.factory.time
        seconds = round(10 ** chance.uniform(1.5, 4))  # half a minute to three hours
        is_edit = fault in ("ids changed", "interval changed", "control off")
        is_lie = fault in LIES or fault == "sub-meter at zero"
        if (
            (fault in _RESTARTS and not rig.service)
            or (fault.startswith("clock") and self._lasts("clock step"))
            or (is_lie and now < self.until["lie"] + 1800)
            or fault in self.edits
        ):
            return
        self.result.counts[fault] += 1
        self.calm = 0
        if fault in _RESTARTS:
            seconds = self._go_down(fault, seconds)
        elif fault.startswith("clock"):
            self._step()
            step = chance.choice((-1, 1)) * round(10 ** chance.uniform(0.3, 4))
            rig.clock.wall += step if fault == "clock step" else 365 * 86_400
            self._step()
            self._wrong_clock_for(seconds := min(seconds, 1800))
        elif fault == "counter reset":
            rig.factory.reboot_meter()
            self.ledger_lead_kwh, seconds = None, 60
        elif fault == "relay restart":
            self.outages.append(now)
            self._deliver(dict(rig.factory.relays["heater"].restart(now)))
            self._step()
            seconds = 60
        elif is_edit:
            self._edit(fault)
            self.after(seconds, self._edit, fault)
        elif is_lie:
            self._lie(fault, seconds := chance.randrange(2400, 7200))
        else:
            self.outages += [now] * (fault == "broker outage")
            self.until[fault] = max(self.until[fault], now + seconds)
        self.spans.append((fault, now, now + (60 if fault == "false power" else seconds)))

    def _edit(self, fault):
        self.edits ^= {fault}
        self.rig.site = self._site()
        if self.rig.service:
            self.rig.service.reload(self.rig.site)
            self._step()

    def _lie(self, fault, seconds):
        self.until["lie"] = self.until[fault] = self.rig.factory.time + seconds
        self.lie_readings, self.meter_alarms = 0, set()
        if fault in LIES:
            self.rig.report.begin(LIES[fault].tell)
        self.after(seconds, self._end_lie, fault, len(self.rig.factory.stops["heater"]))

    def _end_lie(self, fault, stops_before):
        """It must have been named if the service has had the evidence."""
        if fault in LIES:
            self.rig.report.lie, alarm = None, LIES[fault].alarm
            shown = self.lie_readings >= _READINGS_TO_NAME
        else:
            stops, alarm = len(self.rig.factory.stops["heater"]) - stops_before, "meter_no_response"
            shown = 2 * stops >= _SWITCHINGS_TO_NAME
            if not shown and alarm not in self.meter_alarms:  # only stops can show it, so it stays
                self.until["lie"] = self.until[fault] = self.rig.factory.time + 601
                self.after(600, self._end_lie, fault, stops_before)
                return
        named = alarm in self.meter_alarms or bool(
            fault in LIES and self.meter_alarms & _LIE_ALARMS
        )
        self.result.counts["lies named" if named else "lies without evidence"] += 1
        if shown and not named:
            self.problem(f"no alarm named the {fault}: {self.meter_alarms}")

    def _go_down(self, fault, seconds):
        rig, wall = self.rig, self.rig.clock.wall
        rig.stop() if fault == "clean restart" else rig.kill()
        if fault != "crash":
            rig.factory.release_all()
            self.outages.append(rig.factory.time)
        if fault not in ("crash", "power cut"):
            for relay in rig.factory.relays.values():
                relay.set(False)
        for relay in rig.factory.relays.values():
            self.at(relay.timer[0] if relay.timer else rig.factory.time, self._step)
        rig.factory.look_at_relays()
        if fault == "power cut":
            self.after(seconds, self._boot, wall)
            return seconds
        down = self.chance.randint(1, 200 if fault == "clean restart" else 5)
        self.after(down, lambda: rig.start(was_released=fault != "crash"))
        return down

    def _boot(self, old_wall):
        self.rig.reboot(old_wall)
        self.rig.start(was_released=True)
        self._wrong_clock_for(round(10 ** self.chance.uniform(0.7, 3.3)))

    def _wrong_clock_for(self, seconds):
        self.until["clock step"] = self.rig.factory.time + seconds
        self.after(seconds, self._set_clock_right)

    def _set_clock_right(self):
        self._step()
        self.rig.set_clock_right()
        self._step()

    def _check_ledger(self):
        """Between resets of the counter, the ledger must move exactly as the true energy does."""
        lead_kwh = total_kwh(self.rig.service.runtime.ledger) - self.reported_kwh
        if self.ledger_lead_kwh is None:
            self.ledger_lead_kwh = lead_kwh
        error_kwh = abs(lead_kwh - self.ledger_lead_kwh)
        self.result.counts["ledger checks"] += 1
        self.result.worst_ledger_error_kwh = max(self.result.worst_ledger_error_kwh, error_kwh)
        if error_kwh > 1 / PULSES_PER_KWH + 1e-4:
            self.problem(f"the ledger is {lead_kwh - self.ledger_lead_kwh:+.3f} kWh off")
            self.ledger_lead_kwh = lead_kwh
