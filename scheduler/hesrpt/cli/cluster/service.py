"""The operator's process: its parts wired together, started and stopped in order."""

import gc
import logging
import math
import signal
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from hesrpt import __version__
from hesrpt.backends.dry_run import DryRun
from hesrpt.backends.kube.backend import KubeBackend
from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.backends.kube.client.election import Election
from hesrpt.backends.kube.client.preflight import check_cluster
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.backends.kube.observe.lease_holder import with_version
from hesrpt.backends.kube.observe.live_operators import LiveOperators
from hesrpt.backends.kube.write.holders import Holders
from hesrpt.control.backend import Backend
from hesrpt.control.report.decision_log import DecisionLog
from hesrpt.control.runtime.batcher import Batcher
from hesrpt.control.runtime.loop import Loop
from hesrpt.metrics.gauges import Gauges, Vitals
from hesrpt.metrics.history import History
from hesrpt.metrics.server import new_registry, serve

log = logging.getLogger("hesrpt")

_FLUSH_PATIENCE = 1.5


@dataclass(frozen=True)
class Settings:
    dry_run: bool
    nodes: int | None
    namespace: str | None
    scale_kinds: Sequence[str]
    metrics_address: str
    leader_elect: bool
    write_rate: float
    holders: Mapping[str, str] = field(default_factory=dict)
    """For each pool that may rent nodes, the name of its Deployment of holders."""


class Service:
    def __init__(self, credentials: Credentials, settings: Settings) -> None:
        self._settings = settings
        self._registry = new_registry()
        history, batcher = History(self._registry), Batcher()
        self._on_api_error = history.api_failed
        self._api = Api(credentials, write_window=lambda: 0.0, on_error=history.api_failed)
        kinds = catalogue(self._api, settings.scale_kinds)
        self._caches = Caches(
            self._api,
            kinds,
            settings.namespace,
            batcher.changed,
            None if settings.dry_run else credentials.namespace,
        )
        self._live_operators = LiveOperators(self._api, self._caches.jobs)
        self._election = None
        if settings.leader_elect:
            # With a client of its own, so that neither the write guard nor a burst delays it.
            api = Api(credentials, on_error=history.api_failed)
            self._election = Election(api, credentials.namespace, batcher.nudge)
            self._election.identity = with_version(self._election.identity)
        term = self._election.term if self._election else lambda: 1
        self._loop = Loop(self._begin_term, batcher, term, [DecisionLog(), history], history)
        self._backend: KubeBackend | None = None
        self._registry.register(Gauges(self._vitals))

    def run(self) -> None:
        for signum in (signal.SIGTERM, signal.SIGINT):
            signal.signal(signum, lambda *_: self._loop.stop())
        check_cluster(self._api)
        server = serve(self._settings.metrics_address, self._registry, self._unwell, self._unready)
        fields = {"version": __version__, "cluster": self._api.credentials.host}
        fields["metrics"] = "{}:{}".format(*server.server_address[:2])
        log.info("starting in dry-run" if self._settings.dry_run else "starting", extra=fields)
        try:
            if self._sync():
                if self._settings.dry_run:
                    self._live_operators.start()
                if self._election:
                    self._election.start()
                self._loop.run()
        finally:
            self._shut_down()

    def _sync(self) -> bool:
        # A page of JSON is tens of thousands of containers, none of them in a cycle.
        gc.set_threshold(100_000)
        self._caches.start()
        while not self._caches.wait_for_sync(timeout=0.2):
            if self._loop.stopping:
                return False
        # Most of what is cached lives long, so the collector need not keep walking it.
        gc.freeze()
        log.info("caches are synced")
        return True

    def _shut_down(self) -> None:
        quiet = self._backend is None or self._backend.close(_FLUSH_PATIENCE)
        if self._election and quiet:
            self._election.resign()
        self._live_operators.stop()
        self._caches.stop()
        log.info("stopped")

    def _begin_term(self, term: int) -> Backend:
        if self._backend:
            self._backend.close()
        window = partial(self._write_window, term)
        api = Api(self._api.credentials, window, self._settings.write_rate, self._on_api_error)
        dry_run, holders = self._settings.dry_run, None
        if self._settings.holders and not dry_run:
            namespace = api.credentials.namespace
            holders = Holders(api, namespace, self._settings.holders, self._caches.wake)
        self._backend = KubeBackend(api, self._caches, dry_run=dry_run, holders=holders)
        return DryRun(self._backend, everything=dry_run, nodes=self._settings.nodes)

    def _write_window(self, term: int) -> float:
        if self._settings.dry_run:
            return 0.0
        return self._election.write_window(term) if self._election else math.inf

    def _vitals(self) -> Vitals:
        heartbeat_age = self._loop.seconds_since_heartbeat()
        return Vitals(time.time(), self._loop.summary, heartbeat_age, self._caches.watch_ages())

    def _unready(self) -> str | None:
        unsynced = self._caches.unsynced()
        return f"not yet synced: {', '.join(unsynced)}" if unsynced else None

    def _unwell(self) -> str | None:
        if dead := self._caches.dead_watches():
            return f"dead watches: {', '.join(dead)}"
        if self._election and self._election.has_died():
            return "the election has stopped"
        return None if self._unready() else self._loop.ailment()
