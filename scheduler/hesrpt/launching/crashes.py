"""Reads torchrun's log for the crashes of its workers, and decides when there have been enough."""

from __future__ import annotations

import re

WORKER_DIED = re.compile(r"failed \(exitcode: (-?\d+)\)")
EXCEPTION = re.compile(r"(?:\[rank\d+\]: )?([\w.]*(?:Error|Exception)\b.*|\S+: can't open file.*)")

# A worker that exits 143 was stopped with its peers, or has saved because one of them was.
_PEER_GONE = re.compile(
    r"by peer|Dist(Backend|Network|Store)Error|Rendezvous\w+Error|Broken pipe|with code 143$"
)
_REFUSED = "hesrpt.elastic.errors.RefusedError: "
_LIGHTNING_WIDTH = re.compile(r"`num_nodes=\d+` in Lightning")
_USE_FIT = (
    " Lightning cannot follow a change of width by itself. Add `from hesrpt import elastic`, and "
    "start the training with `elastic.fit(trainer, model, loader, global_batch=N)`."
)


def is_refusal(cause: str) -> bool:
    """Whether hesrpt.elastic or a callback refused the training, as it would at every try."""
    return cause.startswith(_REFUSED)


class Crashes:
    """Those since the job's pods last changed."""

    def __init__(self, retries: int) -> None:
        # DNS can be slow to show that a pod has left, and its leaving can cause two crashes.
        self._retries = max(retries, 2)
        self._pods: frozenset[str] = frozenset()
        self._count = 0

    def see_pods(self, addresses: frozenset[str]) -> None:
        if addresses and addresses != self._pods:
            self._pods, self._count = addresses, 0

    def add(self, cause: str) -> str | None:
        """Returns why to give up, if it is time to."""
        if is_refusal(cause):
            return cause[len(_REFUSED) :]
        self._count += 1
        # One worker's bug takes down all. The others hold out, so that it is the one to report.
        allowed = 2 * self._retries + 3 if _PEER_GONE.search(cause) else self._retries
        if self._count <= allowed:
            return None
        hint = _USE_FIT if _LIGHTNING_WIDTH.search(cause) else ""
        return f"The script crashed {self._count} times with no resize between: {cause}{hint}"
