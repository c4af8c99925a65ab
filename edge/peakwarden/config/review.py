"""What is valid in a site file but will not work, or will surprise, when the service runs."""

from collections.abc import Iterator

from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.model.modes import MODES, Mode

_PULLED_UP_AT_BOOT = range(9)
_SERIAL_CONSOLE = (14, 15)
_MANY_STARTS = 6
_LEAST_AMPERES = 6


def missing_for_run(site: Site, mode: Mode | None = None) -> Iterator[str]:
    """Studies need none of this. The mode is the site file's, unless one is given."""
    if not any(meter.device is None for meter in site.meters.values()):
        yield "meters: no meter measures the site. Add a [meters.main] table"
    yield from _inputs_without_broker(site)
    yield from _meters_without_reactive_power(site)
    if not MODES[mode or site.control.mode].needs_wiring:
        return
    yield from _outputs_without_broker(site)
    for key, device in site.devices.items():
        if device.kind == "battery" and device.soc is None:
            yield f"devices.{key}.soc: is missing. Say where its state of charge comes from"
        if not device.is_switched:
            if device.setpoint is None:
                yield f"devices.{key}.setpoint: is missing. Give its `topic` and `unit`"
        elif device.kind == "lamp":
            if device.lamp_pin is None:
                yield f"devices.{key}.lamp_pin: is missing. It is all that a lamp device has"
        elif device.pin is None and device.relay is None:
            yield f"devices.{key}.pin: is missing. Give the device a `pin` or a `relay`"


def _meters_without_reactive_power(site: Site) -> Iterator[str]:
    for key, meter in site.meters.items() if site.tariff and site.tariff.bills_kva else ():
        gives = meter.source == "modbus" and (not meter.registers or meter.registers.reactive)
        if not gives and meter.device is None:
            yield (
                f"meters.{key}: gives no reactive power, which a demand charge in kVA needs. Use a "
                'Modbus meter with that register, or remove unit = "kVA" and lower [limit] kw to '
                "the kVA times your power factor"
            )


def _inputs_without_broker(site: Site) -> Iterator[str]:
    keys = [f"meters.{key}" for key in site.with_meters_on("mqtt").meters]
    keys += [f"devices.{key}.soc" for key, d in site.devices.items() if d.soc and d.soc.topic]
    return _need_a_broker(site, keys + ["sync.topic"] * bool(site.sync.topic))


def _outputs_without_broker(site: Site) -> Iterator[str]:
    keys = [f"devices.{key}.relay" for key, device in site.devices.items() if device.relay]
    keys += [
        f"devices.{k}.setpoint" for k, d in site.devices.items() if d.setpoint and d.setpoint.topic
    ]
    return _need_a_broker(site, keys)


def _need_a_broker(site: Site, keys: list[str]) -> Iterator[str]:
    for key in () if site.mqtt.enabled else keys:
        yield f"{key}: needs a broker, but [mqtt] has enabled = false. Wire it, or enable [mqtt]"


def cautions(site: Site) -> Iterator[str]:
    metered = {meter.device for meter in site.meters.values()}
    takes_commands = site.commands.enabled and (site.mqtt.enabled or site.web.enabled)
    if site.commands.enabled and not takes_commands:
        yield "commands: none can come, since both [mqtt] and [web] have enabled = false"
    if not MODES[site.control.mode].needs_wiring:
        yield from _outputs_without_broker(site)
    for key, device in site.devices.items():
        starts = device.most_starts_an_hour
        if starts > _MANY_STARTS and not device.max_starts_per_hour:
            yield (
                f"devices.{key}: may start {starts:.2g} times an hour, more than many motors "
                "stand. Set `max_starts_per_hour` or a `preset`"
            )
        if device.kind == "adjustable" and key not in metered:
            yield f"devices.{key}: has no sub-meter, so what a cap saves must be guessed"
        steps = list(device.steps_kw or ())
        if sorted(steps) not in (steps, steps[::-1]):
            yield f"devices.{key}.steps_kw: are not in order. Write decimals with a point"
        if 0 < (reserve := device.reserve_percent) < 1:
            yield (
                f"devices.{key}.reserve_percent: is below 1 %. For a share of {reserve:g}, "
                f"write {reserve * 100:g}"
            )
        setpoint = device.setpoint
        if (
            setpoint
            and setpoint.unit == "A"
            and device.off_below_min
            and abs(setpoint.number(device.min_kw, device.kw)) < _LEAST_AMPERES
        ):
            kw = _LEAST_AMPERES * setpoint.phases * setpoint.volts / 1000
            yield f"devices.{key}.min_kw: is below 6 A, where a car stops charging. Write {kw:g}"
        if device.kind != "manual_restart":
            continue
        if device.lamp_pin is None and device.warning_minutes:
            yield f"devices.{key}: has no `lamp_pin`, so nobody is warned before it stops"
        if device.button_pin is None and key not in metered and not takes_commands:
            yield (
                f"devices.{key}: nothing can confirm its restart, so after one stop it counts as "
                "off for good. Add a `button_pin` or a sub-meter, or enable [commands]"
            )
    for pin in site.pins():
        if pin.is_output and pin.number in _SERIAL_CONSOLE:
            yield f"{pin.key}: GPIO {pin.number} is the serial console at boot. Prefer 16 to 27"
        elif pin.is_output and pin.number in _PULLED_UP_AT_BOOT and not pin.active_low:
            yield f"{pin.key}: GPIO {pin.number} is pulled high at boot. Prefer 16 to 27"
        elif pin.is_output and pin.number not in _PULLED_UP_AT_BOOT and pin.active_low:
            yield f"{pin.key}: GPIO {pin.number} is pulled low at boot. Fit a pull-up resistor"
    if not site.devices:
        yield "devices: there are none, so only the foreman can hold the limit"


def require_runnable(site: Site, mode: Mode, source: str = "site file") -> None:
    problems = list(missing_for_run(site, mode))
    if any(problem.startswith("devices.") for problem in problems):
        problems[-1] += '. To watch the site unwired, write mode = "monitor" under [control]'
    if problems:
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))
