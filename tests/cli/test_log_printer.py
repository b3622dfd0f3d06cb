"""Which pod `hesrpt logs --follow` reads, as pods start in any order."""

import threading
from queue import Queue
from types import SimpleNamespace

from hesrpt.backends.kube.user.pod_logs import Worker
from hesrpt.cli.cluster.log_printer import LogPrinter
from tests.e2e.rig.waiting import until


class Logs:
    """Each pod's log stays open, and gives the lines that are put into it."""

    def __init__(self):
        self.open = {}

    def lines(self, path, query):
        lines = self.open[path.split("/")[-2]] = Queue()
        yield from iter(lines.get, None)


def worker(rank):
    return Worker("ns", f"pod-{rank}", f"uid-{rank}", "main", rank, "", ended=False, failure="")


def test_it_moves_to_rank_0_as_soon_as_that_starts(capfd):
    logs, before = Logs(), set(threading.enumerate())
    printer = LogPrinter(logs, {}, SimpleNamespace(status=None), all_pods=False, tail=None)
    printer._open_streams([worker(1), worker(2)])
    printer._open_streams([worker(0), worker(1), worker(2)])
    printer._open_streams([worker(0), worker(1), worker(2)])
    until(lambda: len(logs.open) == 2, 5)

    for name, lines in logs.open.items():
        lines.put(f"2026-01-01T00:00:00Z from {name}\n")
        lines.put(None)
    for thread in set(threading.enumerate()) - before:
        thread.join()

    assert capfd.readouterr().out == "from pod-0\n"
