"""Two sites and a central broker, their inventory, and a way to run the playbooks on them."""

import contextlib
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from rehearsal.containers import Host, Network
from rehearsal.roots import ANSIBLE, build, export_source, release_tool, run

TOOLS = Path(sys.executable).parent
# They share one loopback, so each has ports of its own.
BROKER_PORTS = {"north": 1883, "south": 1884, "hub": 1885}
TLS_PORTS = {"north": 8884, "hub": 8883}
HEATER_PIN, HEATER_KW, LIMIT_KW = 17, 40, 100
_LOGINS = ("controller", "operator", "dashboard", "meter-main", "bridge")


class Play(NamedTuple):
    status: int
    output: str
    changed: dict[str, int]


class Fleet:
    def __init__(self, folder, stack):
        self.folder, self.inventory = folder, folder / "inventory"
        self.source = export_source(folder / "source")
        self.outputs, self.command_lines = [], set()
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / "key")
        self.network = stack.enter_context(contextlib.closing(Network()))
        suites = {"north": "bookworm", "south": "trixie", "hub": "bookworm"}
        self.hosts = [
            Host(name, suite, ssh_port, folder, self.network)
            for ssh_port, (name, suite) in enumerate(suites.items(), 2201)
        ]
        self.north, self.south, self.hub = self.hosts
        self.sites = [self.north, self.south]
        self._make_secrets()
        self._write_inventory()
        self._stand_in_for_the_package_index(self.south, "3.13")
        for site, python in ((self.north, "3.11"), (self.south, "3.13")):
            packages = f"/usr/local/lib/python{python}/dist-packages"
            site.write(f"{packages}/pin_log.py", Path(__file__).with_name("pin_log.py").read_text())
            site.write(f"{packages}/pin_log.pth", "import pin_log\n")
        for host in self.hosts:
            stack.callback(host.cut_power)
            host.boot()

    def _make_secrets(self):
        # With the characters that shells, YAML and Mosquitto's own files treat specially.
        self.passwords = {
            name: {login: f"{secrets.token_hex(8)} #$'\"\\:å" for login in logins}
            for name, logins in (("north", _LOGINS), ("south", _LOGINS), ("hub", ["fleet"]))
        }
        run(
            *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"),
            *("-addext", "subjectAltName=DNS:localhost", "-keyout", "tls.key", "-out", "tls.crt"),
            cwd=self.folder,
        )
        self.certificate = (self.folder / "tls.crt").read_text()
        self.key = (self.folder / "tls.key").read_text()
        self.secrets = [self.key.splitlines()[2]]
        for host in self.hosts:
            host.write("/root/ca.crt", self.certificate)
            for login, password in self.passwords[host.name].items():
                self.secrets.append(password.split()[0])
                for client in ("mosquitto_pub", "mosquitto_sub"):
                    host.write(f"/root/{login}/{client}", f"-u {login}\n-P {password}\n")

    def _write_inventory(self):
        vault = self.inventory / "group_vars/all/vault.yml"
        vault.parent.mkdir(parents=True)
        vault.write_text(json.dumps({"vault_passwords": self.passwords, "vault_key": self.key}))
        (self.folder / "vault-password").write_text(secrets.token_hex())
        self._ansible("ansible-vault", "encrypt", vault).wait()
        assert vault.read_text().startswith("$ANSIBLE_VAULT")
        ssh = self.folder / "ssh"
        ssh.write_text(f'#!/bin/sh\nexec nsenter --net={self.network.path} ssh "$@"\n')
        ssh.chmod(0o755)
        self.shared = {
            "ansible_host": "127.0.0.1",
            "ansible_user": "admin",
            "ansible_ssh_executable": str(ssh),
            "ansible_ssh_transfer_method": "piped",
            "ansible_ssh_private_key_file": str(self.folder / "key"),
            "ansible_ssh_common_args": (
                f"-o UserKnownHostsFile={self.folder}/known -o StrictHostKeyChecking=accept-new"
            ),
            "peakwarden_source": str(self.source),
            "peakwarden_apt_update": False,
            "peakwarden_pin_factory": "mock",
            "peakwarden_pi_reboot": False,
            "peakwarden_broker_address": "127.0.0.1",
            "peakwarden_passwords": "{{ vault_passwords[inventory_hostname] }}",
            "peakwarden_central_password": "{{ vault_passwords.hub.fleet }}",
            "peakwarden_bridge_host": "localhost",
            "peakwarden_bridge_ca": self.certificate,
            "peakwarden_activate_healthy_seconds": 15,
        }
        self.variables = {host.name: self._host_variables(host) for host in self.hosts}
        self.variables["north"]["peakwarden_wheelhouse"] = True

    def _host_variables(self, host):
        name = host.name
        variables = {"ansible_port": host.ssh_port, "peakwarden_broker_port": BROKER_PORTS[name]}
        if name in TLS_PORTS:
            variables["peakwarden_broker_tls_port"] = TLS_PORTS[name]
            variables["peakwarden_broker_certificate"] = self.certificate
            variables["peakwarden_broker_key"] = "{{ vault_key }}"
        if host in self.sites:
            meter = {"topic": f"peakwarden/{name}/meter/main", "pulses_per_kwh": 1000}
            heater = {"kw": HEATER_KW, "pin": HEATER_PIN, "off_minutes": [1, 30], "on_minutes": 1}
            variables["peakwarden_site"] = {
                "site": {"id": name, "name": f'Såg "{name}"'},
                "limit": {"kw": LIMIT_KW, "interval_minutes": 15},
                "sync": {"trust_clock": True},
                "commands": {"enabled": True},
                "web": {"port": BROKER_PORTS[name] + 6000},
                "meters": {"main": meter},
                "devices": {"heater": heater},
            }
        return variables

    def _stand_in_for_the_package_index(self, host, python):
        archive = release_tool("wheelhouse", build(self.source)["folder"], os.uname()[4], python)
        shutil.unpack_archive(archive, host.path("/srv/index"))
        host.write("/etc/pip.conf", "[global]\nno-index = true\nfind-links = /srv/index\n")

    def _ansible(self, tool, *arguments):
        environment = {
            **os.environ,
            "ANSIBLE_INVENTORY": str(self.inventory),
            "ANSIBLE_HOME": str(self.folder / "ansible-home"),
            # A shared folder would reuse any open connection to the same address and port.
            "ANSIBLE_SSH_CONTROL_PATH_DIR": str(self.folder / "ssh-control"),
            "ANSIBLE_VAULT_PASSWORD_FILE": str(self.folder / "vault-password"),
            "ANSIBLE_NOCOLOR": "1",
        }
        self.outputs.append(self.folder / f"ansible-{len(self.outputs)}.log")
        with self.outputs[-1].open("w") as log:
            return subprocess.Popen(
                [TOOLS / tool, *arguments],
                cwd=ANSIBLE,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def start_play(self, *arguments, playbook="site.yml"):
        sites = {name: values for name, values in self.variables.items() if name != "hub"}
        groups = {
            "all": {"vars": self.shared},
            "sites": {"hosts": sites},
            "central": {"hosts": {"hub": self.variables["hub"]}},
        }
        (self.inventory / "hosts.yml").write_text(json.dumps(groups))
        return self._ansible("ansible-playbook", playbook, "--diff", *arguments)

    def play(self, *arguments, playbook="site.yml", status=0):
        process = self.start_play(*arguments, playbook=playbook)
        while process.poll() is None:
            for host in self.hosts:
                self.command_lines |= host.command_lines()
            time.sleep(0.1)
        output = self.outputs[-1].read_text()
        assert process.returncode == status, output[-8000:]
        recap = re.findall(r"^(\S+)\s+: ok=\d+\s+changed=(\d+)", output, re.MULTILINE)
        return Play(process.returncode, output, {name: int(count) for name, count in recap})

    def set_version(self, version, code=""):
        """Make the source a new release; `code` runs when the package is imported."""
        init = self.source / "edge/peakwarden/__init__.py"
        init.write_text(f'__version__ = "{version}"\n{code}')


def client(host, program, login, *arguments, tls=False):
    """The command line of a Mosquitto client; `login` None is anonymous."""
    port = TLS_PORTS[host.name] if tls else BROKER_PORTS[host.name]
    secure = ("--cafile", "/root/ca.crt") if tls else ()
    settings = f"XDG_CONFIG_HOME=/root/{login}"
    return ("env", settings, program, "-h", "localhost", "-p", port, *secure, *arguments)


def publish(host, login, topic, payload, tls=False):
    """Whatever the client prints. With MQTT 5 the broker tells it of a refusal."""
    arguments = ("-V", "5", "-q", "1", "-t", topic, "-m", payload)
    return host.attempt(*client(host, "mosquitto_pub", login, *arguments, tls=tls))[1]


def receive(host, login, topic, *options, seconds=60, tls=False):
    arguments = ("-t", topic, "-C", "1", "-W", seconds, *options)
    status, output = host.attempt(*client(host, "mosquitto_sub", login, *arguments, tls=tls))
    return None if status else output


def state(site):
    return json.loads(receive(site, "dashboard", f"peakwarden/{site.name}/state", "-R"))
