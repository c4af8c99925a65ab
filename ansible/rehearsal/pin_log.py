"""Copied into a throw-away root: prints each change of a mock pin, which no other process sees."""

import sys

if sys.argv[1:2] in (["run"], ["release"]):
    from gpiozero.pins.mock import MockPin

    _change_state = MockPin._change_state

    def _logged(pin, value):
        if changed := _change_state(pin, value):
            print(f"mock pin {pin.info.name} is {int(value)}", file=sys.stderr)
        return changed

    MockPin._change_state = _logged
