"""Turns SIGTERM into a flag, which the training reads between steps."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from torch.utils.data._utils import worker

from hesrpt.elastic.patching import replaced

_worker_loop = worker._worker_loop


class StopRequest:
    received = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        before = signal.signal(signal.SIGTERM, self._receive)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, before or signal.SIG_DFL)

    def _receive(self, *_: Any) -> None:
        self.received = True


def loader_workers_protected() -> AbstractContextManager[None]:
    """Has DataLoaders start their workers where torchrun's signal does not reach them.

    torchrun signals a rank's whole process group. A worker that died of that would crash the rank
    before it could save. Workers still end when their rank does.
    """
    return replaced(worker, _worker_loop=_worker_loop_in_own_group)


def _worker_loop_in_own_group(*args: Any, **kwargs: Any) -> None:
    os.setpgid(0, 0)
    _worker_loop(*args, **kwargs)
