"""The firmware as a process on the real MicroPython interpreter."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from hil.broker import HOST, find_program, wait_until

FIRMWARE = Path(__file__).parent.parent / "firmware_bridge"
BOARD = Path(__file__).with_name("firmware_board.py")


def find_tool(name):
    return shutil.which(name, path=Path(sys.executable).parent) or find_program(name)


def node_config(port, **changes):
    return {
        "wifi": {"ssid": "works", "password": "secret"},
        "mqtt": {"host": HOST, "port": port},
        "inputs": [{"pin": 14, "topic": "meter/main"}],
        "publish_seconds": 1,
        **changes,
    }


class Node:
    """`config` is a dict, or the bytes of config.json."""

    def __init__(self, folder, config):
        data = config if isinstance(config, bytes) else json.dumps(config).encode()
        (folder / "config.json").write_bytes(data)
        self.log = folder / "node.log"
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                [find_tool("micropython"), "-X", "heapsize=400K", BOARD, FIRMWARE],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
            )

    def order(self, *order):
        self.process.stdin.write(json.dumps(order).encode() + b"\n")

    def pulse(self, pin, count, on_ms=30, off_ms=30, bounce_ms=4):
        """Returns when they have all been played. The default is S0's highest rate."""
        done = f"pin {pin} is still"
        before = self.output.count(done)
        self.order("pulses", pin, count, on_ms, off_ms, bounce_ms)
        self.wait_for(done, before + 1)

    def run(self, seconds):
        """From the first call on, the board's time passes only in here."""
        before = self.output.count("board: held")
        self.order("run", seconds * 1000)
        self.wait_for("board: held", before + 1)

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, text, times=1):
        def printed():
            ended = self.process.poll() is not None
            found = self.output.count(text) >= times
            assert found or not ended, self.output
            return found

        wait_until(printed, f"the node to print {text!r}")

    def cut_power(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut_power()
