"""Loads the flow in a real Node-RED and watches it: python -m hil.outside.node_red [PNG]"""

import json
import subprocess
import sys
from contextlib import contextmanager

from hil.broker import HOST, find_program, free_port, wait_until
from hil.browser import chromium
from hil.outside.common import AWKWARD_NAME, INTEGRATIONS, installed, live_site, passed, running

PACKAGES = ("node-red@4.1.18", "@flowfuse/node-red-dashboard@1.31.0")
_NPM_FLAGS = ("--no-audit", "--no-fund", "--no-update-notifier", "--ignore-scripts")


@contextmanager
def node_red(folder, broker_port):
    """Yields the process and its address. The flow is as shipped, but for the broker's port."""
    npm = [find_program("npm"), "install", "--prefix", ".", "--omit=optional", *_NPM_FLAGS]
    modules = installed("node-red", [*npm, *PACKAGES]) / "node_modules"
    flow = json.loads((INTEGRATIONS / "node-red" / "flow.json").read_text())
    next(node for node in flow if node["type"] == "mqtt-broker")["port"] = str(broker_port)
    (folder / "flows.json").write_text(json.dumps(flow))
    port, log = free_port(), folder / "node-red.log"
    settings = {
        "uiHost": HOST,
        "uiPort": port,
        "flowFile": "flows.json",
        "credentialSecret": False,
        "telemetry": {"enabled": False, "updateNotification": False},
        "externalModules": {"autoInstall": False, "palette": {"allowInstall": False}},
        "editorTheme": {"tours": False, "palette": {"catalogues": []}},
    }
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
    command = [find_program("node"), modules / "node-red" / "red.js", "--no-telemetry"]
    command += ["--userDir", folder, "--settings", folder / "settings.js"]
    with log.open("w") as out, running(command, stdout=out, stderr=subprocess.STDOUT) as process:
        try:
            wait_until(lambda: "Connected to broker" in log.read_text(), "Node-RED", 180)
            yield process, f"http://{HOST}:{port}"
            assert "[error]" not in log.read_text()
        except AssertionError:
            print(log.read_text())
            raise


def watch_the_dashboard(browser, rig, picture):
    def sees(selector, words):
        wait_until(lambda: words in " ".join(browser.texts(selector)), f"{words!r}", 120)

    def shows_the_state():
        figures = [f"{round(rig.state[key])} kW" for key in ("power_kw", "limit_kw")]
        sees(".peakwarden-figure", " ".join(figures))
        sees(".peakwarden-summary", rig.state["summary"])
        passed(f"power and limit: {', '.join(figures)}")

    rig.run(2, base_kw=20)
    shows_the_state()
    rig.run_until(lambda: rig.state["devices"]["heater"]["off"], base_kw=90)
    rig.run(seconds=30)
    shows_the_state()
    sees(".peakwarden-devices td", f"{AWKWARD_NAME} 12 Off")
    sees(".peakwarden-devices td", rig.state["devices"]["heater"]["reason"])
    passed("a stop with its reason, and a name as plain text")
    assert len(browser.texts(".nrdb-ui-chart canvas")) == 2
    if picture:
        browser.save_screenshot(picture)

    rig.client.publish("peakwarden/zoo/state", "no JSON", retain=True)
    rig.client.publish("peakwarden/zoo/link", "0", retain=True)
    browser.find_element("css selector", ".nrdb-ui-dropdown .v-field").click()
    for choice in ("zoo", "plant"):
        sees(".v-select__content .v-list-item", choice)
        browser.execute_script(
            "[...document.querySelectorAll('.v-select__content .v-list-item')]"
            ".find(item => item.textContent.trim() == arguments[0]).click()",
            choice,
        )
        rig.run(seconds=5)
        sees(".peakwarden-summary", "link is down" if choice == "zoo" else rig.state["summary"])
        browser.find_element("css selector", ".nrdb-ui-dropdown .v-field").click()
    passed("a second site can be chosen")

    rig.meter_works = False
    rig.run_until(lambda: rig.state["meter_lost"])
    sees(".peakwarden-alarm", "main")
    passed("an alarm")
    rig.stop()
    sees(".peakwarden-summary", "The service has stopped")
    assert not browser.texts(".peakwarden-figure")
    passed("no figures once the service has stopped")


def main(picture=None):
    with (
        live_site() as (rig, folder),
        node_red(folder, rig.site.mqtt.port) as (process, address),
        chromium() as browser,
    ):
        browser.resize(1280, 1000)
        browser.get(address)
        editor = "return window.RED?.nodes?.node('peakwarden_power')"
        wait_until(lambda: browser.execute_script(f"{editor}?.id"), "the editor", 180)
        faulty = browser.execute_script(
            "const found = []; const note = n => { if (n.valid === false) found.push(n.id) };"
            "RED.nodes.eachNode(note); RED.nodes.eachConfig(note); return found"
        )
        assert not faulty, faulty
        passed("the editor finds every node valid")
        browser.get(f"{address}/dashboard/peakwarden")
        watch_the_dashboard(browser, rig, picture)
        process.kill()
        wait_until(lambda: "fallen silent" in browser.page_source, "the page to give up")
        passed("the page tells when Node-RED itself stops")


if __name__ == "__main__":
    main(*sys.argv[1:])
