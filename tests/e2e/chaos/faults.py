"""The faults. Each returns once it is over and some operator leads again.

It returns True if, while it lasted, no leader could see the pods.
"""

import signal
import time
from itertools import count

from tests.e2e.rig.proxy import FaultProxy
from tests.e2e.rig.waiting import until

NODES, GPU_NODES = 16, 6
WEIGHTS = {
    "kill_leader": 2,
    "freeze_leader": 2,
    "cut_off_leader": 1,
    "terminate_leader": 2,
    "restart_api_server": 1,
    "cut_watches": 4,
    "expire_watches": 3,
    "refuse_requests": 3,
    "lose_answers": 2,
    "fail_or_revive_node": 5,
}


class Faults:
    def __init__(self, cluster, release, witness, folder, chance):
        self.operators = []
        """Every one that was started."""
        self.takeovers = {"kill": [], "terminate": []}
        self._cluster = cluster
        self._release = release
        self._witness = witness
        self._folders = (folder / f"operator-{number}" for number in count())
        self._chance = chance
        self._dead_nodes = []
        self._proxies = {}
        for _ in range(2):
            self._start(FaultProxy(cluster.plane))

    def close(self):
        for operator, proxy in self._proxies.items():
            operator.kill()
            proxy.close()

    def leader(self, other_than=None):
        def find():
            candidates = (each for each in self._proxies if each is not other_than)
            return next((each for each in candidates if each.leads()), None)

        return until(find, 120, "a leader")

    def kill_leader(self):
        self._replace_leader("kill")
        return True

    def terminate_leader(self):
        self._replace_leader("terminate")

    def freeze_leader(self):
        leader = self.leader()
        leader.signal(signal.SIGSTOP)
        self.leader(other_than=leader)
        leader.signal(signal.SIGCONT)
        return True

    def cut_off_leader(self):
        leader = self.leader()
        self._proxies[leader].severed = True
        self.leader(other_than=leader)
        self._proxies[leader].heal()
        self._proxies[leader].cut_watches()
        return True

    def restart_api_server(self):
        self._cluster.plane.stop_api_server()
        self._cluster.plane.start_api_server()
        self._await_pod_watch()
        return True

    def cut_watches(self):
        self._proxies[self.leader()].cut_watches()

    def expire_watches(self):
        self._proxies[self.leader()].expire_watches()

    def refuse_requests(self):
        proxy, status = self._proxies[self.leader()], self._chance.choice([429, 500, 503])
        proxy.fail(lambda *_: True, status, retry_after=1 if status == 429 else None)
        time.sleep(self._chance.uniform(1, 4))
        watch_was_refused = not proxy.watches("/pods")
        proxy.heal()
        self._await_pod_watch()
        return watch_was_refused

    def lose_answers(self):
        proxy = self._proxies[self.leader()]
        proxy.fail(lambda method, _: method != "GET", 504, after=True)
        time.sleep(self._chance.uniform(1, 4))
        proxy.heal()

    def fail_or_revive_node(self):
        revive = len(self._dead_nodes) > self._chance.randrange(5)
        if revive:
            node = self._dead_nodes.pop()
            self._witness.limit += 1
        else:
            alive = sorted({f"node-{index}" for index in range(NODES)} - set(self._dead_nodes))
            node = self._chance.choice(alive)
            self._dead_nodes.append(node)
        self._cluster.set_node_ready(node, revive)
        self._witness.set_node_alive(node, revive)
        capacity = NODES - len(self._dead_nodes)
        until(lambda: (self.leader().metric("hesrpt_pool_capacity_slots") or NODES) <= capacity, 60)
        until(lambda: self._witness.granted() <= capacity, 90, "grants to fit the nodes")
        self._witness.limit = capacity

    def _await_pod_watch(self):
        until(lambda: self._proxies[self.leader()].watches("/pods"), 60, "the pods to be watched")

    def _replace_leader(self, how):
        leader, began = self.leader(), time.monotonic()
        getattr(leader, how)()
        proxy = self._proxies.pop(leader)
        self.leader()
        self.takeovers[how].append(time.monotonic() - began)
        self._start(proxy)

    def _start(self, proxy):
        operator = self._release.start(next(self._folders), url=proxy.url)
        self.operators.append(operator)
        self._proxies[operator] = proxy
        operator.await_ready()
