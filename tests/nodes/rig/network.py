"""The cluster's network: a namespace with one bridge, no route out, and one door from loopback.

Nodes and pods share a flat subnet. There is no kube-proxy, so of all Services only the API
server's and DNS's addresses answer, and headless ones resolve.
"""

import socket
import subprocess
import sys
from pathlib import Path

from tests.e2e.rig.processes import Process
from tests.e2e.rig.waiting import until

GATEWAY = "10.244.0.1"
SUBNET = "10.244.0.0/16"
SERVICES = "10.96.0.0/24"
API_ADDRESS = "10.96.0.1"
DNS_ADDRESS = "10.96.0.10"


def node_address(number, host=1):
    return f"10.244.{number + 1}.{host}"


def has_own_namespace(pid, kind):
    return Path(f"/proc/{pid}/ns/{kind}").readlink() != Path(f"/proc/self/ns/{kind}").readlink()


class Network:
    """`port` on the machine's loopback leads to the API server."""

    def __init__(self, folder, port):
        with socket.create_server(("127.0.0.1", port)) as door:
            relay = [sys.executable, Path(__file__).with_name("relay.py"), door.fileno()]
            self._relay = Process(
                ["unshare", "--net", *relay], folder / "relay.log", pass_fds=[door.fileno()]
            )
        until(lambda: has_own_namespace(self._relay.pid, "net"))
        self.enter = ["nsenter", f"--net=/proc/{self._relay.pid}/ns/net"]
        self.ip(
            "link set lo up",
            "link add hub type bridge",
            # Left alone, a bridge takes its lowest port's address, and so changes with the nodes.
            "link set hub address 02:00:00:00:00:01 up",
            f"address add {GATEWAY}/16 dev hub",
            f"address add {API_ADDRESS}/32 dev lo",
            f"address add {DNS_ADDRESS}/32 dev lo",
        )

    def ip(self, *commands):
        script = "\n".join(commands)
        subprocess.run([*self.enter, "ip", "-batch", "-"], input=script, text=True, check=True)

    def plug_in(self, name, pid):
        self.ip(f"link add {name} type veth peer name eth0 netns {pid}")
        self.ip(f"link set {name} master hub up")

    def unplug(self, name):
        self.ip(f"link delete {name}")

    def close(self):
        self._relay.kill()
