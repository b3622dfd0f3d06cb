"""Virtual time for code that sleeps and starts threads.

Threads take turns: one runs until it waits, and time passes only when all are waiting. So a test
takes no real time, and runs the same way on every machine.
"""

import math
import pkgutil
import threading
import time
from contextlib import AbstractContextManager
from functools import cache, partial
from importlib import import_module
from types import SimpleNamespace
from typing import NamedTuple

from hesrpt.backends.kube.client.throttle import TokenBucket
from hesrpt.control.runtime.batcher import Batcher

START = 1_767_268_800.0
"""2026-01-01T12:00:00Z."""

_PACKAGES = (
    *("hesrpt.cli.cluster", "hesrpt.client", "hesrpt.backends.kube"),
    *("hesrpt.control.runtime", "hesrpt.control.report"),
)
_PATIENCE = 3600.0
# The shortest wait, so that a loop which waits for a rounding error still moves time on.
_TICK = 2**-20


class _TestEnded(BaseException):
    """Unwinds the threads that are left."""


class _Waiter(NamedTuple):
    is_ready: object
    deadline: float
    turn: threading.Semaphore


class Clock:
    """It stands in for the module `time`."""

    def __init__(self):
        self.now = 0.0
        """The seconds since the test began."""
        self.ctrl_c_at = math.inf
        self.crashes = []
        """The exceptions that have ended threads."""
        self._test_thread = self._running = threading.current_thread()
        self._waiting = []
        self._threads = []
        self._has_ended = False

    def install(self, monkeypatch):
        threads = SimpleNamespace(
            Thread=partial(_Thread, self),
            Event=partial(_Event, self),
            Condition=partial(_Condition, self),
            Lock=threading.Lock,
            local=threading.local,
        )
        for module in _modules():
            for name, real, own in (("time", time, self), ("threading", threading, threads)):
                if vars(module).get(name) is real:
                    monkeypatch.setattr(module, name, own)
        for timed in (Batcher, TokenBucket):
            monkeypatch.setattr(timed.__init__, "__defaults__", (self.monotonic,))

    def time(self):
        return START + self.now

    def time_ns(self):
        return round(self.time() * 1e9)

    def monotonic(self):
        return 1024 + self.now

    def sleep(self, seconds):
        # The threads of a ThreadPoolExecutor take no turns.
        if seconds > 0 and threading.current_thread() is self._running:
            self.wait_until(lambda: False, seconds)

    def at(self, moment, action, *arguments, **options):
        """Has something happen later, while the code under test is waiting."""

        def act():
            self.sleep(moment - self.now)
            action(*arguments, **options)

        self.spawn(act)

    def wait_until(self, condition, timeout=None):
        if condition():
            return True
        deadline = math.inf if timeout is None else self.now + max(timeout, _TICK)
        is_the_test = threading.current_thread() is self._test_thread
        limit = min(self.ctrl_c_at, _PATIENCE) if is_the_test else math.inf
        turn = self._queue_up(condition, min(deadline, limit))
        self._pass_turn()
        self._take(turn)
        if self.now >= limit:
            assert limit == self.ctrl_c_at, "it would wait for ever"
            self.ctrl_c_at = math.inf
            raise KeyboardInterrupt
        return condition()

    def spawn(self, work):
        def run(turn):
            try:
                self._take(turn)
                work()
            except _TestEnded:
                return
            except Exception as error:
                self.crashes.append(error)
            self._pass_turn()

        thread = threading.Thread(target=run, args=[self._queue_up(lambda: True)], daemon=True)
        self._threads.append(thread)
        thread.start()

    def end(self):
        self._has_ended = True
        for waiter in self._waiting:
            waiter.turn.release()
        for thread in self._threads:
            thread.join()

    def _queue_up(self, is_ready, deadline=math.inf):
        self._waiting.append(_Waiter(is_ready, deadline, threading.Semaphore(0)))
        return self._waiting[-1].turn

    def _pass_turn(self):
        ready = (each for each in self._waiting if each.is_ready() or each.deadline <= self.now)
        if (waiter := next(ready, None)) is None:
            waiter = min(self._waiting, key=lambda each: each.deadline)
            self.now = waiter.deadline
        self._waiting.remove(waiter)
        waiter.turn.release()

    def _take(self, turn):
        turn.acquire()
        if self._has_ended:
            raise _TestEnded
        self._running = threading.current_thread()


@cache
def _modules():
    names = ["tenacity", "tenacity.nap"]
    for package in _PACKAGES:
        found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        names += [each.name for each in found]
    return [import_module(name) for name in names]


class _Thread:
    def __init__(self, clock, target, name=None, args=(), daemon=False):
        assert daemon, "this thread would keep the process from exiting"
        self.ident = None
        self._clock, self._work, self._is_alive = clock, partial(target, *args), False

    def start(self):
        self.ident, self._is_alive = id(self), True
        self._clock.spawn(self._run)

    def _run(self):
        try:
            self._work()
        finally:
            self._is_alive = False

    def is_alive(self):
        return self._is_alive

    def join(self, timeout=None):
        self._clock.wait_until(lambda: not self._is_alive, timeout)


class _Event:
    def __init__(self, clock):
        self._clock, self._is_set = clock, False

    def set(self):
        self._is_set = True

    def clear(self):
        self._is_set = False

    def is_set(self):
        return self._is_set

    def wait(self, timeout=None):
        return self._clock.wait_until(self.is_set, timeout)


class _Condition(AbstractContextManager):
    """It needs no lock, since only one thread runs at a time."""

    def __init__(self, clock):
        self._clock, self._notices = clock, 0

    def __exit__(self, *_):
        return None

    def notify(self):
        self._notices += 1

    notify_all = notify

    def wait(self, timeout=None):
        seen = self._notices
        return self._clock.wait_until(lambda: self._notices > seen, timeout)
