"""The real service on simulated time, in lock-step with a simulated factory."""

import json
from collections import defaultdict, deque

import numpy as np

from hil.audit import broken_rules
from hil.broker import wait_until
from hil.factory import METER_TOPIC, MONDAY, Factory
from peakwarden.io.clock import ManualClock
from peakwarden.io.inbox import Inbox, Message
from peakwarden.io.mqtt import MqttLink
from peakwarden.io.store.store import Store
from peakwarden.runtime.api.topics import Topics
from peakwarden.runtime.service import Service, service_link


class MemoryLink:
    """In place of a broker."""

    def __init__(self):
        self.inbox = Inbox()
        self.connections, self.connected, self.problem = 1, True, None
        self.sent = defaultdict(lambda: deque(maxlen=200))

    def subscribe(self, topics, as_published=()):
        self.topics = {*topics, *as_published}

    def publish(self, topic, payload, *, retain=False, qos=0):
        if self.connected:
            self.sent[topic].append(payload)
        return self.connected

    def close(self):
        self.connected = False


class Rig:
    """Without a broker, messages go straight into the service's inbox."""

    def __init__(self, site, state_dir, *, start=MONDAY + 8 * 3600, integrations=()):
        self.site, self.state_dir, self.start_time = site, state_dir, start
        self.topics = Topics(site.id)
        self.clock = ManualClock(start, uptime=1000.0)
        self.factory = Factory(site, start)
        self.integrations = integrations
        self.meter_works = True
        self.report = lambda: {METER_TOPIC: self.factory.reading()}
        """The meters' messages of the moment, by topic."""
        self.service = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.service:
            self.stop()

    @property
    def state(self):
        return self.service.view.state

    @property
    def alarms(self):
        return {alarm["key"]: alarm for alarm in self.state["alarms"]}

    @property
    def intervals(self):
        return list(self.store.intervals(0))

    def start(self, **options):
        self.store = Store(self.state_dir, durable=False)
        self.link = self._new_link()
        self.service = Service(
            self.site,
            clock=self.clock,
            link=self.link,
            store=self.store,
            pin_factory=self.factory.pins,
            integrations=self.integrations,
            **options,
        )
        self._connect()
        self.factory.look()
        if self.factory.time == self.start_time:
            self.send_readings()
        self.step()
        return self

    def stop(self):
        self.service.close()
        self._leave()
        self.factory.release_all()

    def kill(self):
        """Nothing more is stored or sent. The contactors stay as they are, as on a Pi."""
        outputs = self.service.host.outputs
        self._leave()
        outputs.close()

    def cut_power(self, seconds, *, clock_keeps_time=False):
        """Of the controller alone. Without a battery, its clock comes back with the old time."""
        self.kill()
        self.factory.release_all()
        wall = self.clock.wall
        self.run(seconds=seconds)
        self.reboot(self.clock.wall if clock_keeps_time else wall)
        self.clock.synchronized = clock_keeps_time

    def reboot(self, wall):
        self.clock = ManualClock(wall, 20.0, synchronized=False, boot=f"boot {self.factory.time}")

    def set_clock_right(self):
        self.clock.wall, self.clock.synchronized = self.factory.time, True

    def advance(self, seconds):
        self.clock.advance(seconds)
        self.factory.run_until(self.factory.time + seconds)

    def step(self):
        if self.service:
            self.service.step()
            self.factory.look()
        for relay in self.factory.relays.values():
            answers = relay.tick(self.factory.time)
            for topic in [topic for topic in self.link.sent if topic.startswith("cmnd/")]:
                for payload in self.link.sent.pop(topic):
                    answers += relay.hear(topic, payload, self.factory.time)
            for answer in answers if self.service and self.link.connected else ():
                self.send(*answer)
        self.factory.look_at_relays()

    def run(self, minutes=0, *, seconds=0, base_kw=None, tick=15):
        """The meter reports at each step."""
        if base_kw is not None:
            self.factory.base_kw = base_kw
        end = self.factory.time + minutes * 60 + seconds
        while (left := end - self.factory.time) > 1e-6:
            due = self.service.next_decision - self.clock.uptime if self.service else tick
            self.advance(min(tick, left, due if due > 1e-6 else tick))
            if self.meter_works and self.service:
                self.send_readings()
            self.step()

    def run_until(self, condition, max_minutes=30, **options):
        for _ in range(max_minutes * 4):
            if condition():
                return
            self.run(seconds=15, **options)
        raise AssertionError(f"not within {max_minutes} minutes: {self.state}")

    def send(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else payload.encode()
        self.link.inbox.put(Message(topic, payload, retain, self.clock.uptime))

    def send_readings(self):
        for topic, payload in self.report().items():
            self.send(topic, payload)

    def reload(self, site):
        self.service.reload(site)
        self.site = site
        self.step()

    def heard(self, topic):
        """What the service has published there, oldest first."""
        return [json.loads(payload) if payload else None for payload in self.link.sent[topic]]

    def command(self, name, payload, **options):
        """Returns the answer."""
        before = len(self.heard(self.topics.result))
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.send(self.topics.command(name), text, **options)
        self.step()
        return wait_until(lambda: self.heard(self.topics.result)[before:], "an answer")[-1]

    def off_minutes(self):
        """[minute, device], from what the pins did. Starts and lengths go to the nearest minute."""
        minutes = round((self.factory.time - self.start_time) / 60)
        off = np.zeros((minutes, len(self.factory.stops)), bool)
        for column, stops in enumerate(self.factory.stops.values()):
            for start, end in stops:
                first = int((start - self.start_time + 30) // 60)
                off[first : None if end is None else first + round((end - start) / 60), column] = 1
        return off

    def broken_rules(self):
        return broken_rules(self.factory.site, self.start_time, self.off_minutes())

    def _new_link(self):
        return MemoryLink()

    def _connect(self):
        pass

    def _leave(self):
        self.link.close()
        self.store.close()
        self.service = None


class BrokerRig(Rig):
    """Every message goes through the broker of the site file."""

    def __init__(self, site, state_dir, **options):
        super().__init__(site, state_dir, **options)
        self._heard = defaultdict(list)
        self.client = MqttLink(site.mqtt, ["#"]).start()
        assert self.client.wait_connected(), self.client.problem

    def __exit__(self, *_):
        super().__exit__()
        self.client.close()

    def send(self, topic, payload, retain=False):
        received = self.link.inbox.received
        assert self.client.publish(topic, payload, retain=retain)
        while self.link.inbox.received == received:
            assert self.link.inbox.wait(60), f"{topic} did not reach the service"

    def heard(self, topic):
        for message in self.client.inbox.take():
            self._heard[message.topic].append(message.payload)
        parse = bytes.decode if topic == self.topics.status else json.loads
        return [parse(payload) if payload else None for payload in self._heard[topic]]

    def _new_link(self):
        return service_link(self.site, self.clock)

    def _connect(self):
        assert self.link.start().wait_connected(), self.link.problem
