"""A clock and threads for the backend's modules, so that its timers are tested without waiting.

The threads are real, but only one runs at a time, and only while the test itself sleeps. The clock
jumps to the next deadline once they are all waiting.
"""

import math
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace

from hesrpt.backends.kube.client.times import format_time, parse_time

START = parse_time("2026-01-01T00:00:00Z")


def stamp(seconds):
    """That long after START, as the API writes it."""
    return format_time(START + seconds)


class Clock:
    """Stands in for the module `time`. `elapsed` is the seconds since START."""

    def __init__(self):
        self.elapsed = 0.0
        self.threads = []
        self.running = None

    def install(self, monkeypatch):
        fake_threading = SimpleNamespace(
            Thread=partial(_Thread, self),
            Event=partial(_Event, self),
            Condition=partial(_Condition, self),
            Lock=threading.Lock,
        )
        for name, module in list(sys.modules.items()):
            if name.startswith("hesrpt.backends.kube."):
                for real, fake in ((time, self), (threading, fake_threading)):
                    if vars(module).get(real.__name__) is real:
                        monkeypatch.setattr(module, real.__name__, fake)

    def time(self):
        return START + self.elapsed

    def time_ns(self):
        return round(self.time()) * 10**9

    def monotonic(self):
        return 4096 + self.elapsed

    def sleep(self, seconds):
        """With 0, the threads do all that they can do at once."""
        self.wait(lambda: False, float(seconds))

    def wait(self, is_over, timeout):
        deadline = math.inf if timeout is None else self.elapsed + timeout
        if self.running:
            self.running.pause(is_over, deadline)
            return is_over()
        while True:
            while ready := next((each for each in self.threads if each.is_due()), None):
                ready.resume()
            if is_over() or self.elapsed >= deadline:
                return is_over()
            self.elapsed = min([deadline, *(each.deadline for each in self.threads)])
            assert self.elapsed < math.inf, "every thread waits for ever"

    def thread_names(self):
        return sorted(each.name for each in self.threads)

    def end_threads(self):
        for thread in list(self.threads):
            thread.must_end = True
            thread.resume()


class _Ended(BaseException):
    pass


class _Thread:
    def __init__(self, clock, *, target, name, daemon):
        assert daemon, "it would keep the operator from exiting"
        self.name, self.ident, self.deadline, self.must_end = name, None, -math.inf, False
        self._clock, self._target, self._is_over, self._error = clock, target, lambda: False, None
        self._its_turn, self._tests_turn = threading.Semaphore(0), threading.Semaphore(0)

    def start(self):
        self.ident = id(self)
        self._clock.threads.append(self)
        threading.Thread(target=self._run, daemon=True).start()

    def is_alive(self):
        return self in self._clock.threads

    def is_due(self):
        return self.deadline <= self._clock.elapsed or self._is_over()

    def resume(self):
        self._clock.running = self
        self._its_turn.release()
        self._tests_turn.acquire()
        self._clock.running = None
        if self._error:
            raise self._error

    def pause(self, is_over, deadline):
        self._is_over, self.deadline = is_over, deadline
        self._tests_turn.release()
        self._await_turn()

    def _await_turn(self):
        self._its_turn.acquire()
        if self.must_end:
            raise _Ended

    def _run(self):
        try:
            self._await_turn()
            self._target()
        except _Ended:
            pass
        except BaseException as error:
            self._error = error
        self._clock.threads.remove(self)
        self._tests_turn.release()


class _Event:
    def __init__(self, clock):
        self._clock, self._is_set = clock, False

    def set(self):
        self._is_set = True

    def is_set(self):
        return self._is_set

    def wait(self, timeout=None):
        return self._clock.wait(self.is_set, timeout)


class _Condition:
    def __init__(self, clock):
        self._clock, self._waiters = clock, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return False

    def wait(self, timeout=None):
        self._waiters.append(waiter := object())
        if not self._clock.wait(lambda: waiter not in self._waiters, timeout):
            self._waiters.remove(waiter)

    def notify(self):
        del self._waiters[:1]

    def notify_all(self):
        self._waiters.clear()
