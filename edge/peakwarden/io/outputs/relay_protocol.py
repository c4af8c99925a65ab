"""What to say to a Tasmota or a Shelly relay, and how to read its answers."""

import json
import re
from typing import NamedTuple

from peakwarden.config.schema.wiring import Relay
from peakwarden.wording.phrase import Phrase

MAX_PAYLOAD_BYTES = 8192
_RULE_SETS = ("Rule1", "Rule2", "Rule3")
_BOOT_RULE = re.compile(r"\bON POWER(\d+)#BOOT(?:=+([01]))? DO (.*?) (?:ENDON|BREAK)\b")


class RelayOrder(NamedTuple):
    """Always sent at QoS 0 and never retained: a late or replayed stop would be a wrong one."""

    topic: str
    payload: bytes


class Report(NamedTuple):
    """What one message says about one channel."""

    on: bool | None = None
    online: bool | None = None
    refusal: str | None = None
    on_at_power_up: bool | str | None = None
    """A state, or the name of a setting that leaves it open."""
    releases_at_boot: bool | None = None
    """By a rule, which also runs after a restart that was no power cut."""
    pulse_seconds: float | None = None
    """How long after being switched on it switches itself off; 0 for never."""


def _json_object(payload: bytes) -> dict[str, object]:
    try:
        return _table(json.loads(payload)) if len(payload) <= MAX_PAYLOAD_BYTES else {}
    except (ValueError, RecursionError):
        return {}


def _table(value: object) -> dict[str, object]:
    return value if isinstance(value, dict) else {}


class Tasmota:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._power = f"POWER{relay.output}"
        # A device with one relay leaves the number out.
        self._names = [self._power, "POWER"] if relay.output == 1 else [self._power]
        self._will = f"tele/{relay.topic}/LWT"
        self._result = f"stat/{relay.topic}/RESULT"
        self.topics = [self._will, self._result, *(f"stat/{relay.topic}/{n}" for n in self._names)]

    def stop(self, seconds: int) -> list[RelayOrder]:
        state = "ON" if self._relay.on_to_stop else "OFF"
        return [self._command(f"TimedPower{self._relay.output}", f"{seconds * 1000},{state}")]

    def release(self) -> list[RelayOrder]:
        # A timer that still runs will set this same state.
        return [self._command(self._power, "OFF" if self._relay.on_to_stop else "ON")]

    def ask(self) -> list[RelayOrder]:
        return [self._command(self._power, "")]

    def ask_settings(self) -> list[RelayOrder]:
        """The state at power-up is asked last, so its answer shows that all have come."""
        names = (*_RULE_SETS, f"PulseTime{self._relay.output}", "PowerOnState")
        return [self._command(name, "") for name in names]

    def power_up_setting(self, on: bool) -> str:
        return f"enter `PowerOnState {int(on)}` in its console"

    def read(self, topic: str, payload: bytes) -> Report:
        if topic == self._will:
            return Report(online={b"Online": True, b"Offline": False}.get(payload))
        if topic != self._result:
            return Report(on=self._state(payload[:8].decode(errors="replace")))
        result = _json_object(payload)
        if result.get("Command") in ("Unknown", "Error"):
            return Report(refusal=self._refusal(result))
        if name := next((name for name in _RULE_SETS if name in result), None):
            # Older firmware gives the state under the name, and the text beside it.
            rules = _table(result[name]) or result | {"State": result[name]}
            is_enabled, text = self._state(rules.get("State")), str(rules.get("Rules"))
            return Report(releases_at_boot=bool(is_enabled) and self._releases_at_boot(text))
        pulse = _table(result.get(f"PulseTime{self._relay.output}")).get("Set")
        if isinstance(pulse, int) and 0 <= pulse < 2**16:
            return Report(pulse_seconds=pulse / 10 if pulse <= 111 else pulse - 100)
        if isinstance(setting := result.get("PowerOnState"), int):
            return Report(on_at_power_up=setting == 1 if setting < 2 else f"PowerOnState {setting}")
        return Report(on=self._state(next((result[n] for n in self._names if n in result), None)))

    def _refusal(self, result: dict[str, object]) -> str | None:
        # Newer firmware quotes the command, which may be another channel's or another client's.
        command = str(result.get("Input", self._power)).upper().partition(" ")[0]
        if command.removeprefix("TIMED") != self._power:
            return None
        if result["Command"] == "Error":
            return Phrase("has no output {output}. Check `channel`", output=self._relay.output)
        return Phrase("does not know TimedPower. Upgrade its Tasmota firmware")

    def _releases_at_boot(self, rules: str) -> bool:
        """Whether these rules leave the load running, when the relay boots in a stop."""
        on = stops = self._relay.on_to_stop
        for channel, only_if, commands in _BOOT_RULE.findall(" ".join(rules.upper().split())):
            if only_if and (f"POWER{channel}", self._state(only_if)) != (self._power, stops):
                continue
            for name, state in re.findall(r"\b(POWER\d*) (\w+)", commands):
                if name in (*self._names, "POWER0"):
                    on = stops if self._state(state) is None else bool(self._state(state))
        return on != stops

    def _command(self, name: str, argument: str) -> RelayOrder:
        return RelayOrder(f"cmnd/{self._relay.topic}/{name}", argument.encode())

    @staticmethod
    def _state(text: object) -> bool | None:
        return {"ON": True, "1": True, "OFF": False, "0": False}.get(str(text).upper())


class Shelly:
    """Gen2 and later, by RPC, which needs none of the optional notifications."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        # Answers go to `<src>/rpc`. Under the relay's own prefix, one broker rule covers them.
        self._source = f"{relay.topic}/peakwarden/{relay.output}"
        self._will = f"{relay.topic}/online"
        self._answers = f"{self._source}/rpc"
        self._events = f"{relay.topic}/events/rpc"
        self.topics = [self._will, self._answers, self._events]

    def stop(self, seconds: int) -> list[RelayOrder]:
        # Switch.Set answers with the former state only.
        order = self._call("Switch.Set", on=self._relay.on_to_stop, toggle_after=seconds)
        return [order, *self.ask()]

    def release(self) -> list[RelayOrder]:
        return [self._call("Switch.Set", on=not self._relay.on_to_stop), *self.ask()]

    def ask(self) -> list[RelayOrder]:
        return [self._call("Switch.GetStatus")]

    def ask_settings(self) -> list[RelayOrder]:
        return [self._call("Switch.GetConfig")]

    def power_up_setting(self, on: bool) -> str:
        return f'set its action on power on (initial_state) to "{"on" if on else "off"}"'

    def read(self, topic: str, payload: bytes) -> Report:
        if topic == self._will:
            return Report(online={b"true": True, b"false": False}.get(payload))
        frame = _json_object(payload)
        if topic == self._events:
            status = _table(_table(frame.get("params")).get(f"switch:{self._relay.output}"))
        elif "error" in frame:
            reason = str(_table(frame["error"]).get("message"))[:120]
            return Report(
                refusal=Phrase(
                    "answers {reason!r}. Check `channel` and the relay's profile", reason=reason
                )
            )
        else:
            status = _table(frame.get("result"))
        if isinstance(setting := status.get("initial_state"), str):
            return Report(on_at_power_up={"on": True, "off": False}.get(setting, setting[:40]))
        on = status.get("output")
        return Report(on=on if isinstance(on, bool) else None)

    def _call(self, method: str, **params: object) -> RelayOrder:
        params = {"id": self._relay.output, **params}
        frame = {"id": 1, "src": self._source, "method": method, "params": params}
        return RelayOrder(f"{self._relay.topic}/rpc", json.dumps(frame).encode())


RelayProtocol = Tasmota | Shelly


def protocol_for(relay: Relay) -> RelayProtocol:
    return Tasmota(relay) if relay.type == "tasmota" else Shelly(relay)
