"""`peakwarden demo` as a process."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def demo_process(*options):
    """Yields the process, once it has printed the page's address, and that address."""
    plain = {k: v for k, v in os.environ.items() if k not in ("FORCE_COLOR", "TTY_COMPATIBLE")}
    command = [sys.executable, "-m", "peakwarden", "demo", *map(str, options)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=plain, encoding="utf-8", bufsize=1, **pipes) as demo:
        try:
            yield demo, re.search(r"http://\S+", read_until(demo, "http://"))[0]
        finally:
            demo.kill()


def read_until(demo, words):
    text = ""
    while words not in text:
        line = demo.stdout.readline()
        assert line, f"the demo ended before {words!r}: {text}{demo.stderr.read()}"
        text += line
    return text
