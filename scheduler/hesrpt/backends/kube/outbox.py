"""A queue for the writes that the cycle does not wait for, such as statuses and Events.

The cycle puts an item under a key and goes on, and background threads send it. A newer item
replaces one that still waits under the same key. A write that fails with an ApiError is retried
with a growing delay. A write that is denied, because this process does not lead, is dropped.
"""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from hesrpt.backends.kube.client.api import ApiError, WriteDeniedError

log = logging.getLogger(__name__)

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")

_FIRST_RETRY = 1.0
_LONGEST_RETRY = 30.0


class Outbox(Generic[Key, Item]):
    """Sends the items of one key one at a time, and those of different keys side by side.

    A failed item goes to the back of the queue, so an item that always fails holds up no other.
    """

    def __init__(self, name: str, send: Callable[[Key, Item], None], workers: int) -> None:
        self._name = name
        self._send = send
        self._waiting: dict[Key, Item] = {}
        self._sending: set[Key] = set()
        self._retries: dict[Key, tuple[float, float]] = {}
        """When each failed key may be tried again, and the delay that led to that."""
        self._closed = False
        self._changed = threading.Condition()
        for _ in range(workers):
            threading.Thread(target=self._work, name=name, daemon=True).start()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, key: Key, item: Item) -> None:
        with self._changed:
            self._waiting[key] = item
            self._changed.notify()

    def close(self, patience: float = 0.0) -> None:
        """Send what is waiting for up to `patience` seconds, and drop the rest."""
        deadline = time.monotonic() + patience
        while (self._waiting or self._sending) and time.monotonic() < deadline:
            time.sleep(0.01)
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def is_sending(self) -> bool:
        return bool(self._sending)

    def _work(self) -> None:
        while taken := self._take():
            key, item = taken
            failure = None
            try:
                self._send(key, item)
            except WriteDeniedError:
                pass
            except ApiError as error:
                failure = error
            except Exception:
                log.exception("dropped a write", extra={"of": self._name, "key": str(key)})
            self._settle(key, item, failure)

    def _take(self) -> tuple[Key, Item] | None:
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                for key in self._waiting:
                    retry_at, _ = self._retries.get(key, (now, 0.0))
                    if key not in self._sending and retry_at <= now:
                        self._sending.add(key)
                        return key, self._waiting.pop(key)
                self._changed.wait(_FIRST_RETRY / 4 if self._retries else None)
            return None

    def _settle(self, key: Key, item: Item, failure: ApiError | None) -> None:
        with self._changed:
            self._sending.discard(key)
            _, delay = self._retries.pop(key, (0.0, 0.0))
            if failure is None:
                return
            if not delay:
                fields = {"of": self._name, "key": str(key), "error": str(failure)}
                log.warning("a write failed and will be retried", extra=fields)
            delay = max(min(2 * delay, _LONGEST_RETRY), _FIRST_RETRY, failure.retry_after)
            self._retries[key] = (time.monotonic() + delay, delay)
            self._waiting.setdefault(key, item)
