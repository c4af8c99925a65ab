"""A real Mosquitto on a free loopback port."""

import getpass
import os
import shutil
import socket
import subprocess
import time

HOST = "127.0.0.1"


def find_program(name):
    """Skips the test where the program is not installed."""
    path = shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin:/usr/local/sbin")
    if not path:
        import pytest  # only here, so that the memory benchmarks do not count it

        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=60):
    """Return the condition's first true value. The deadline only ends a hang; it times nothing."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


class Mosquitto:
    """`settings` are lines of mosquitto.conf. It can be stopped and started on the same port."""

    def __init__(self, folder, settings="allow_anonymous true", port=None):
        self.program = find_program("mosquitto")
        self.port = port or free_port()
        self.config = folder / f"mosquitto-{self.port}.conf"
        self.log = folder / f"mosquitto-{self.port}.log"
        self.config.write_text(
            f"user {getpass.getuser()}\nlistener {self.port} {HOST}\n{settings}\n"
        )
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen([self.program, "-c", self.config], stderr=log)
        wait_until(self._listens, "Mosquitto to listen")
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()
            self.process = None

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
