"""The whole site file."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from peakwarden.config.schema.alerts import Alerts
from peakwarden.config.schema.devices import Device, Group
from peakwarden.config.schema.meters import Meter, Source
from peakwarden.config.schema.modbus import ModbusDevice
from peakwarden.config.schema.section import (
    NOT_A_BOOL,
    Identifier,
    KeyProblem,
    LanguageCode,
    Name,
    NotNegative,
    Positive,
    Section,
    Whole,
    suggestion,
)
from peakwarden.config.schema.service import Commands, HomeAssistant, Mqtt, Storage, Sync, Web
from peakwarden.config.schema.tariff import Tariff
from peakwarden.config.schema.windows import When, Window
from peakwarden.config.schema.wiring import Foreman, Heartbeat
from peakwarden.model.modes import Mode
from peakwarden.wording.language import ENGLISH

MAX_DEVICES = 200
MAX_METERS = 250
_UNKNOWN_SIZE_KW = 100.0
HIGHEST_COMMAND_KW = 100_000.0
Strategy = Literal["milp", "trend"]


class Identity(Section):
    id: Identifier
    """Names the MQTT topics and the state folder."""
    name: Name = ""
    """What people see. Left out, the id."""
    timezone: str = "UTC"
    """Intervals, time sets and tariff windows follow this clock."""
    language: LanguageCode = ENGLISH
    """Of the page and the alerts: `en`, `sv` or `de`."""

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            zones = available_timezones()
            cities = [zone for zone in zones if zone.lower().endswith(f"/{name.lower()}")]
            hint = suggestion(min(cities, default=name), zones) or 'Write it like "Europe/Oslo"'
            raise ValueError(f"{name!r} is not a time zone. {hint}") from None
        return name


class LimitWindow(Section):
    kw: Positive
    """The limit in that time."""
    when: When
    """One table of the keys below, or a list of which any may hold."""


def _kw_or_auto(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() != "auto":
        raise ValueError('must be a number of kW without quotes, or "auto"')
    return None if isinstance(value, str) else value


class Limit(Section):
    fixed_kw: Annotated[Positive | None, BeforeValidator(_kw_or_auto)] = Field(alias="kw")
    """The highest mean power that an interval may have, or `"auto"` to let the service choose."""
    min_kw: Positive | None = None
    """With `max_kw`, the bounds of an automatic limit."""
    max_kw: Positive | None = None
    rolling_minutes: Annotated[Literal[1, 3, 5, 15, 30], NOT_A_BOOL] | None = None
    """A window of `interval_minutes` starts this often, and each counts."""
    interval_minutes: Literal[15, 30, 60] = 60
    """As the grid company measures."""
    overrun_price: Positive = 1000.0
    """Money for each kW above the limit. Left out, the sum of the demand charges that apply, if the
    tariff has any."""
    windows: tuple[LimitWindow, ...] = Field((), max_length=48)
    """Other limits at other times. The first that holds replaces `kw`."""
    follow_peak_up_to_kw: Positive | None = None
    """Lets a fixed limit rise to a peak that is already paid for, but no higher than this."""

    @property
    def is_auto(self) -> bool:
        return self.fixed_kw is None

    @property
    def is_given(self) -> bool:
        """Only `advise` takes a site file without `kw`."""
        return "fixed_kw" in self.model_fields_set

    @property
    def kw(self) -> float:
        """For an automatic limit, a first guess at the site's size."""
        return self.fixed_kw or self.max_kw or max(self.min_kw or 0.0, _UNKNOWN_SIZE_KW)

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key in ("min_kw", "max_kw"):
            if getattr(self, key) and not self.is_auto:
                raise KeyProblem(key, 'belongs to kw = "auto". Set that or remove it')
        if self.min_kw and self.max_kw and self.min_kw > self.max_kw:
            raise KeyProblem("min_kw", "is above `max_kw`. Swap them")
        if self.is_auto and self.follow_peak_up_to_kw:
            raise KeyProblem("follow_peak_up_to_kw", '"auto" follows the peak. Write `max_kw`')
        if self.rolling_minutes and self.rolling_minutes >= self.interval_minutes:
            raise KeyProblem("rolling_minutes", "must be less than `interval_minutes`. Remove it")
        return self

    @model_validator(mode="after")
    def _follow_cap_is_not_below_limit(self) -> Self:
        lowest_kw = min([self.kw, *(window.kw for window in self.windows)])
        if self.follow_peak_up_to_kw is not None and self.follow_peak_up_to_kw < lowest_kw:
            raise KeyProblem(
                "follow_peak_up_to_kw",
                f"is the highest level that the limit may rise to. Write {lowest_kw:g} or more",
            )
        return self


class Control(Section):
    mode: Mode = "control"
    """Monitor mode decides and reports, but drives nothing. Off only meters."""
    strategy: Strategy = "milp"
    """The optimiser, or a classic trend rule."""
    meter_loss: Literal["forecast", "hold", "release"] = "forecast"
    """What to do without the meter: go on by forecast, keep as much shed, or stop nothing more."""
    restart_stagger_seconds: Annotated[NotNegative, Field(le=10)] = 2.0
    """Between restarts that fall due together."""
    trend_margin_kw: NotNegative | None = None
    """The trend rule aims this far below the limit. Left out, 2 % of the limit."""
    trend_smoothing_minutes: Annotated[Whole, Field(ge=1, le=60)] = 3
    """It projects the mean power of these minutes."""
    trend_tolerance_kw: NotNegative = 0.0
    """It leaves this much excess for later; fades over the last 15 minutes."""


class PinUse(NamedTuple):
    number: int
    key: str
    """The site-file key that names the pin, such as `devices.kiln.pin`."""
    is_output: bool
    active_low: bool
    purpose: str
    debounce_seconds: float | None = None
    """Set on an input that counts a meter's pulses."""


class Site(Section):
    site: Identity
    limit: Limit
    control: Control = Control()
    tariff: Tariff | None = None
    devices: dict[Identifier, Device] = Field({}, max_length=MAX_DEVICES)
    groups: tuple[Group, ...] = Field((), max_length=MAX_DEVICES)
    meters: dict[Identifier, Meter] = Field({}, max_length=MAX_METERS)
    mqtt: Mqtt = Mqtt()
    sync: Sync = Sync()
    foreman: Foreman = Foreman()
    heartbeat: Heartbeat = Heartbeat()
    storage: Storage = Storage()
    commands: Commands = Commands()
    web: Web = Web()
    home_assistant: HomeAssistant = HomeAssistant()
    alerts: Alerts = ()

    @property
    def id(self) -> str:
        return self.site.id

    @property
    def name(self) -> str:
        return self.site.name or self.site.id

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def command_range_kw(self) -> tuple[float, float]:
        """The limits that a command may set."""
        limit, commands = self.limit, self.commands
        if not limit.is_auto:
            return commands.limit_range_kw(limit.kw)
        highest_kw = commands.max_limit_kw or limit.max_kw or HIGHEST_COMMAND_KW
        return commands.min_limit_kw or limit.min_kw or 1.0, highest_kw

    @property
    def addresses(self) -> dict[str, str]:
        return {key: device.address for key, device in self.devices.items()}

    def device_name(self, device_id: str) -> str:
        return self.devices[device_id].name or device_id

    def with_limit(self, kw: float) -> Self:
        fixed = {"fixed_kw": kw, "min_kw": None, "max_kw": None}
        return self.model_copy(update={"limit": self.limit.model_copy(update=fixed)})

    def with_control(self, **settings: object) -> Self:
        return self.model_copy(update={"control": self.control.model_copy(update=settings)})

    def with_meters_on(self, source: Source) -> Self:
        meters = {key: meter for key, meter in self.meters.items() if meter.source == source}
        return self.model_copy(update={"meters": meters})

    def modbus_devices(self) -> dict[str, ModbusDevice]:
        """By the site-file key that names each."""
        found = {f"meters.{key}.modbus": meter.modbus for key, meter in self.meters.items()}
        for key, device in self.devices.items():
            for name, end in (("setpoint", device.setpoint), ("soc", device.soc)):
                found[f"devices.{key}.{name}.modbus"] = end.modbus if end else None
        return {key: one for key, one in found.items() if one}

    def pins(self) -> list[PinUse]:
        """Every GPIO pin that the site uses."""
        uses = [PinUse(number, *use) for number, *use in self._pin_keys() if number is not None]  # type: ignore[arg-type]
        for key, meter in self.meters.items():
            if meter.pin is not None:
                use = f"meters.{key}.pin", False, meter.active_low, f"S0 pulses of meter {key}"
                uses.append(PinUse(meter.pin, *use, meter.debounce_ms / 1000))
        return uses

    def _pin_keys(self) -> Iterator[tuple[int | None, str, bool, bool, str]]:
        for device_id, device in self.devices.items():
            key, name = f"devices.{device_id}", self.device_name(device_id)
            yield device.pin, f"{key}.pin", True, device.active_low, f"stops {name}"
            lamp = f"yellow lamp at {name}"
            yield device.lamp_pin, f"{key}.lamp_pin", True, device.lamp_active_low, lamp
            button = f"says that {name} runs again"
            yield device.button_pin, f"{key}.button_pin", False, device.button_active_low, button
        foreman, beat = self.foreman, self.heartbeat
        yield foreman.lamp_pin, "foreman.lamp_pin", True, foreman.lamp_active_low, "foreman's lamp"
        yield beat.pin, "heartbeat.pin", True, beat.active_low, "heartbeat"
        yield self.sync.pin, "sync.pin", False, self.sync.active_low, "interval sync pulse"

    @model_validator(mode="after")
    def _pins_are_used_once(self) -> Self:
        owners: dict[int, str] = {}
        for pin in self.pins():
            if pin.number in owners:
                free = sorted(set(range(16, 28)) - {use.number for use in self.pins()})
                fix = f"GPIO {free[0]} is free" if free else "Choose another"
                raise KeyProblem(pin.key, f"GPIO {pin.number} is also {owners[pin.number]}. {fix}")
            owners[pin.number] = pin.key
        return self

    @model_validator(mode="after")
    def _devices_fit_the_site(self) -> Self:
        for device_id, device in self.devices.items():
            if device_id == "time":
                raise KeyProblem("devices.time", "`time` is a column of the trace. Use another id")
            if device.kw > 10 * self.limit.kw and not self.limit.is_auto:
                raise KeyProblem(
                    f"devices.{device_id}.kw",
                    f"{device.kw:g} kW is far above the limit of {self.limit.kw:g} kW. "
                    f"If that is watts, write {device.kw / 1000:g}",
                )
        for meter_id, meter in self.meters.items():
            if meter.device is not None and meter.device not in self.devices:
                hint = suggestion(meter.device, self.devices) or "Use the id of a [devices] table"
                raise KeyProblem(f"meters.{meter_id}.device", f"no such device. {hint}")
        return self

    @model_validator(mode="after")
    def _groups_hold_switched_devices(self) -> Self:
        for number, group in enumerate(self.groups):
            for key in group.devices:
                if key not in self.devices:
                    problem = f"there is no device {key!r:.60}. {suggestion(key, self.devices)}"
                elif not self.devices[key].is_switched:
                    problem = f"{key} takes a setpoint, and is never off. Remove it"
                else:
                    continue
                raise KeyProblem(f"groups[{number}].devices", problem.strip())
        return self

    @model_validator(mode="after")
    def _setpoints_are_used_once(self) -> Self:
        uses = {f"topic {m.topic}": f"the topic of meters.{k}" for k, m in self.meters.items()}
        uses |= {d.soc.address: f"devices.{k}.soc" for k, d in self.devices.items() if d.soc}
        for key, device in self.devices.items():
            own = f"the setpoint of devices.{key}"
            if device.setpoint and (use := uses.setdefault(device.address, own)) != own:
                raise KeyProblem(f"devices.{key}.setpoint", f"is also {use}")
        return self

    @model_validator(mode="after")
    def _a_subscription_has_its_level(self, info: ValidationInfo) -> Self:
        tariff = self.tariff
        if (
            self.limit.is_auto
            and not (info.context or {}).get("needs_no_limit")
            and tariff
            and tariff.needs_subscribed_kw
            and not tariff.subscribed_kw
        ):
            raise KeyProblem("tariff.subscribed_kw", 'is missing, and kw = "auto" cannot give it')
        return self

    @model_validator(mode="after")
    def _relays_are_used_once(self) -> Self:
        owners: dict[object, str] = {}
        for device_id, device in self.devices.items():
            if device.relay and owners.setdefault(device.relay.address, device_id) != device_id:
                raise KeyProblem(
                    f"devices.{device_id}.relay",
                    f"is also the relay of devices.{owners[device.relay.address]}. "
                    "Give it another `topic` or `channel`",
                )
        return self

    @model_validator(mode="after")
    def _a_bus_has_one_setting(self) -> Self:
        firsts: dict[str, tuple[str, ModbusDevice]] = {}
        for key, device in self.modbus_devices().items():
            first_key, first = firsts.setdefault(device.bus, (key, device))
            for name, value in first.bus_settings.items():
                if device.bus_settings[name] != value:
                    fix = "The devices of one bus must agree"
                    raise KeyProblem(f"{key}.{name}", f"is {value} in {first_key}. {fix}")
        return self

    @model_validator(mode="after")
    def _modbus_meters_are_read_once(self) -> Self:
        owners: dict[object, str] = {}
        for key, meter in self.with_meters_on("modbus").meters.items():
            if (owner := owners.setdefault((meter.place, meter.registers), key)) != key:
                raise KeyProblem(
                    f"meters.{key}.modbus",
                    f"is also that of meters.{owner}. Give it its own `unit`",
                )
        return self

    @model_validator(mode="after")
    def _windows_fit_the_intervals(self) -> Self:
        tariff, minutes = self.tariff or Tariff(), self.limit.interval_minutes
        quiet = [
            (f"alerts[{n}].quiet", w) for n, a in enumerate(self.alerts) for w in a.quiet or ()
        ]
        for key, window in (*_windows_by_key(self.limit, tariff), *quiet):
            if window.needs_holidays and not (tariff.holidays or tariff.extra_holidays):
                raise KeyProblem(
                    key, 'speaks of holidays. Say whose under [tariff], like holidays = "SE"'
                )
            splits = window.start % minutes or window.end % minutes
            if splits and not key.startswith(("tariff.energy", "alerts")):
                raise KeyProblem(
                    key,
                    f"`from` and `to` must lie where a {minutes}-minute interval "
                    "begins. Move them, or change [limit] interval_minutes",
                )
        return self


def _windows_by_key(limit: Limit, tariff: Tariff) -> Iterator[tuple[str, Window]]:
    for key, whens in (
        ("limit.windows", [window.when for window in limit.windows]),
        ("tariff.demand", [charge.when for charge in tariff.demand]),
        ("tariff.reactive", [charge.when for charge in tariff.reactive]),
        ("tariff.energy", [rate.when for rate in tariff.energy]),
    ):
        for number, when in enumerate(whens):
            yield from ((f"{key}[{number}].when", window) for window in when)
    for number, charge in enumerate(tariff.demand):
        for row, weight in enumerate(charge.weights):
            yield from ((f"tariff.demand[{number}].weights[{row}].when", w) for w in weight.when)
