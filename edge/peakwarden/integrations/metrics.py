"""The state as Prometheus metrics, in Prometheus's base units. docs/integrations.md lists them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from peakwarden.integrations.state import State, has_forecast, seconds
from peakwarden.model.cycle import Phase
from peakwarden.model.modes import Mode

WATTS_PER_KW = 1000
JOULES_PER_KWH = 3_600_000

# Each row is a metric's name, the key that it is read from, and its help text.
_POWERS = (
    ("power", "power_kw", "The site's power."),
    ("limit", "limit_kw", "The mean power that this interval may have."),
    ("headroom", "headroom_kw", "What may still be switched on; negative if stops are needed."),
    ("shed", "shed_kw", "What is held off, or would be if the outputs were driven."),
    ("manual", "manual_kw", "What people must turn off by hand."),
)
_ENERGIES = (
    ("used", "used_kwh", "Energy so far in this interval."),
    ("estimated", "estimated_kwh", "The part of that energy which was not measured."),
    ("budget", "budget_kwh", "Energy that this interval may take."),
)
_FORECASTS = (
    ("projected", "projected_kwh", "The interval's expected energy, with the planned stops."),
    ("projected_low", "projected_low_kwh", "The forecast band's low end, with no further stop."),
    ("projected_high", "projected_high_kwh", "The forecast band's high end, with no further stop."),
)
_FLAGS = (
    ("driving", "1 if the outputs follow the decisions."),
    ("foreman_lamp", "1 if stops alone cannot hold the limit."),
    ("meter_lost", "1 if a site meter's readings have expired."),
    ("automatic_limit", "1 if the service chooses the limit."),
)
_DEVICE_FIGURES = (
    ("rated_watts", "kw", WATTS_PER_KW, "A device's power in the site file."),
    ("shed_watts", "shed_kw", WATTS_PER_KW, "What a device takes off the site's power, or would."),
    ("setpoint_watts", "setpoint_kw", WATTS_PER_KW, "A cap, or a battery's power; plus charges."),
    ("charge_ratio", "charge_percent", 0.01, "A battery's state of charge."),
)
_HEALTH = (
    ("uptime_seconds", "Time since the service started."),
    ("meter_age_seconds", "Time since the quietest site meter's last reading."),
    ("broker_connected", "1 if the broker is connected."),
    ("clock_synchronized", "1 if the clock is trusted."),
    ("store_ok", "1 if the last write to the state folder succeeded."),
)
_COUNTS = (
    ("decisions", "Decisions made."),
    ("late_decisions", "Decisions made more than 1 s after their time."),
    ("messages_received", "MQTT messages that arrived."),
    ("messages_dropped", "MQTT messages dropped unread, as too large or too many."),
    ("readings_rejected", "Meter messages that could not be used."),
    ("broker_connections", "Connections made to the broker."),
)


def render(state: State) -> bytes:
    """What is unknown has no sample, so a graph shows a gap and no rule sees a false zero."""
    return generate_latest(_StateCollector(state))


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else round(value * factor, 6)


def _figure(key: str, factor: float, device: State) -> float | None:
    return _scaled(device[key], factor)


@dataclass(frozen=True)
class _StateCollector(Collector):
    state: State

    def collect(self) -> Iterable[Metric]:
        return [*self._site(), *self._energy(), *self._devices(), *self._alarms(), *self._health()]

    def _gauges(
        self, name: str, text: str, labels: list[str], rows: Iterable[tuple[list[str], float]]
    ) -> Metric:
        family = GaugeMetricFamily(f"peakwarden_{name}", text, labels=["site", *labels])
        for values, value in rows:
            family.add_metric([self.state["site_id"], *values], value)
        return family

    def _gauge(self, name: str, text: str, value: float | None, **labels: str) -> Metric:
        rows = [] if value is None else [(list(labels.values()), value)]
        return self._gauges(name, text, list(labels), rows)

    def _watts(self, name: str, text: str, kw: float | None) -> Metric:
        return self._gauge(f"{name}_watts", text, _scaled(kw, WATTS_PER_KW))

    def _site(self) -> Iterator[Metric]:
        state = self.state
        about = {"site_name": state["site_name"], "version": state["version"]}
        yield self._gauge("info", "The site's name and the software's version.", 1, **about)
        modes = [([mode], mode == state["mode"]) for mode in get_args(Mode)]
        yield self._gauges("mode", "1 for the mode in force.", ["mode"], modes)
        rolling = _scaled(state["rolling_minutes"], 60)
        yield self._gauge("rolling_seconds", "How often a rolling interval begins.", rolling)
        for key, text in _FLAGS:
            yield self._gauge(key, text, state[key])
        for name, key, text in _POWERS:
            yield self._watts(name, text, state[key])

    def _energy(self) -> Iterator[Metric]:
        state, saving = self.state, self.state["saving"]
        for edge in ("start", "end"):
            time, text = seconds(state[f"interval_{edge}"]), f"The running interval's {edge}."
            yield self._gauge(f"interval_{edge}_timestamp_seconds", text, time)
        for name, key, text in _ENERGIES + (_FORECASTS if has_forecast(state) else ()):
            yield self._gauge(f"interval_{name}_joules", text, _scaled(state[key], JOULES_PER_KWH))
        text = "The billing period's highest trusted interval."
        yield self._watts("period_peak", text, state["peak"]["kw"])
        text = "An estimate of that peak without control."
        yield self._watts("period_uncontrolled_peak", text, saving["uncontrolled_peak_kw"])
        text = "An estimate of the money saved in the billing period."
        yield self._gauge("period_saving", text, saving["money"], currency=saving["currency"])

    def _devices(self) -> Iterator[Metric]:
        devices = self.state["devices"].items()
        yield self._gauges(
            "device_info",
            "A device's name and kind.",
            ["device", "device_name", "kind"],
            (([key, one["name"], one["kind"]], 1) for key, one in devices),
        )

        def each(name: str, text: str, value: Callable[[State], float | None]) -> Metric:
            rows = (([key], n) for key, device in devices if (n := value(device)) is not None)
            return self._gauges(f"device_{name}", text, ["device"], rows)

        for name, key, factor, text in _DEVICE_FIGURES:
            yield each(name, text, partial(_figure, key, factor))
        text = "Starts after a stop by the service, in the device's lifetime."
        starts = CounterMetricFamily("peakwarden_device_starts", text, labels=["site", "device"])
        for key, one in devices:
            if one["starts"] is not None:
                starts.add_metric([self.state["site_id"], key], one["starts"])
        yield starts
        text = "1 if a device is stopped, asked to stop or not yet restarted, or would be."
        yield each("off", text, lambda one: one["off"])
        text = "1 if a device waits for a person to restart it."
        yield each(
            "awaiting_restart", text, lambda one: one["phase"] == Phase.AWAITING_RESTART.value
        )

    def _alarms(self) -> Iterator[Metric]:
        alarms = self.state["alarms"]
        yield self._gauge("alarms", "Alarms that stand, acknowledged or not.", len(alarms))
        yield self._gauges(
            "alarm_acknowledged",
            "One series for each alarm that stands: 1 once a person has acknowledged it.",
            ["kind", "key"],
            (([alarm["kind"], alarm["key"]], alarm["acknowledged"]) for alarm in alarms),
        )

    def _health(self) -> Iterator[Metric]:
        health = self.state["health"]
        for key, text in _HEALTH:
            yield self._gauge(key, text, health[key])
        took = _scaled(health["decision_ms"], 0.001)
        yield self._gauge("decision_duration_seconds", "How long the last decision took.", took)
        for key, text in _COUNTS:
            counter = CounterMetricFamily(f"peakwarden_{key}", text, labels=["site"])
            counter.add_metric([self.state["site_id"]], health[key])
            yield counter
