"""Cluster DNS for headless Services: dnsmasq, fed from EndpointSlices. It caches nothing."""

import signal
import threading
from contextlib import suppress

import urllib3

from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.processes import Process
from tests.nodes.rig.network import DNS_ADDRESS

_SLICES = "/apis/discovery.k8s.io/v1/endpointslices"


class Dns:
    def __init__(self, folder, network, api):
        self._hosts = folder / "hosts"
        self._hosts.touch()
        self._api = api
        self._stopping = threading.Event()
        options = [
            *("--keep-in-foreground", "--user=root", "--conf-file=/dev/null", "--pid-file="),
            *("--no-resolv", "--no-hosts", "--local=/#/", "--log-facility=-"),
            *("--bind-interfaces", f"--listen-address={DNS_ADDRESS}"),
            f"--addn-hosts={self._hosts}",
        ]
        # It changes its group, which would cancel the signal that ends it with its parent.
        self._server = Process(
            [*network.enter, "dnsmasq", "--group=root", *options], folder / "dnsmasq.log"
        )
        threading.Thread(target=self._follow, daemon=True).start()

    def close(self):
        self._stopping.set()
        self._server.kill()

    def _follow(self):
        while not self._stopping.wait(0.5):
            with suppress(urllib3.exceptions.HTTPError, RefusedError):
                version = self._publish()
                for _ in self._api.watch(_SLICES, version):
                    self._publish()

    def _publish(self):
        listed = self._api.get(_SLICES)
        self._hosts.write_text("".join(line for each in listed["items"] for line in _lines(each)))
        self._server.signal(signal.SIGHUP)
        return listed["metadata"]["resourceVersion"]


def _lines(endpoint_slice):
    metadata = endpoint_slice["metadata"]
    service = metadata["labels"]["kubernetes.io/service-name"]
    name = f"{service}.{metadata['namespace']}.svc.cluster.local"
    for endpoint in endpoint_slice.get("endpoints") or ():
        if endpoint["conditions"].get("ready", True):
            own = f"{endpoint['hostname']}.{name}" if "hostname" in endpoint else ""
            yield f"{endpoint['addresses'][0]} {own} {name}\n"
