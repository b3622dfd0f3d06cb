"""When a write that the cycle does not wait for is sent, sent again, or dropped."""

import pytest

from hesrpt.backends.kube.client.api import ApiError, WriteDeniedError
from hesrpt.backends.kube.outbox import Outbox


class Sender:
    """Each attempt takes `seconds`, and raises the next of `errors` while there are any."""

    def __init__(self, clock, errors=(), seconds=0, workers=1):
        self.clock, self.errors, self.seconds = clock, list(errors), seconds
        self.attempts = []
        self.outbox = Outbox("test", self._send, workers)

    def times(self):
        return [time for time, _, _ in self.attempts]

    def _send(self, key, item):
        self.attempts.append((self.clock.elapsed, key, item))
        self.clock.sleep(self.seconds)
        if self.errors and (error := self.errors.pop(0)):
            raise error


DOWN = ApiError(503, "down")


def test_keys_are_sent_side_by_side_and_each_keys_latest_item_after_the_one_before(clock):
    sender = Sender(clock, seconds=5, workers=3)
    sender.outbox.put("a", 1)
    clock.sleep(1)
    for key, item in [("a", 2), ("a", 3), ("b", 4)]:
        sender.outbox.put(key, item)
    assert (len(sender.outbox), sender.outbox.is_sending()) == (2, True)

    clock.sleep(60)

    assert sender.attempts == [(0, "a", 1), (1, "b", 4), (5, "a", 3)]
    assert (len(sender.outbox), sender.outbox.is_sending()) == (0, False)


def test_retries_come_ever_later_up_to_half_a_minute_with_one_warning(clock, logged):
    sender = Sender(clock, [DOWN] * 7)

    sender.outbox.put("a", 1)
    clock.sleep(200)

    assert sender.attempts == [(time, "a", 1) for time in (0, 1, 3, 7, 15, 31, 61, 91)]
    fields = {"of": "test", "key": "a", "error": "down"}
    assert logged() == [("WARNING", "a write failed and will be retried", fields)]


def test_a_retry_waits_as_long_as_the_server_asks(clock):
    sender = Sender(clock, [ApiError(429, "busy", retry_after=7.25)])

    sender.outbox.put("a", 1)
    clock.sleep(60)

    assert sender.times() == [0, 7.25]


def test_a_success_ends_the_backoff(clock):
    sender = Sender(clock, [DOWN, DOWN, None, DOWN])
    for _ in range(2):
        sender.outbox.put("a", 1)
        clock.sleep(10)

    assert sender.times() == [0, 1, 3, 10, 11]


def test_an_item_that_failed_gives_way_to_a_newer_one_and_holds_up_no_other_key(clock):
    sender = Sender(clock, [DOWN], seconds=0.5)
    sender.outbox.put("a", "old")
    clock.sleep(0.25)

    sender.outbox.put("a", "new")
    sender.outbox.put("b", "other")
    clock.sleep(60)

    assert sender.attempts == [(0, "a", "old"), (0.5, "b", "other"), (1.5, "a", "new")]


@pytest.mark.parametrize(
    ("error", "lines"),
    [
        (WriteDeniedError(), []),
        (KeyError("bug"), [("ERROR", "dropped a write", {"of": "test", "key": "a"})]),
    ],
)
def test_a_write_that_is_denied_or_hits_a_bug_is_dropped_and_the_next_is_sent(
    clock, logged, error, lines
):
    sender = Sender(clock, [error])

    sender.outbox.put("a", 1)
    sender.outbox.put("b", 2)
    clock.sleep(60)

    assert (sender.attempts, logged()) == ([(0, "a", 1), (0, "b", 2)], lines)


@pytest.mark.parametrize(
    ("patience", "times", "waited"), [((), [], 0), ((3,), [0, 2], 3), ((60,), [0, 2, 4], 6)]
)
def test_closing_sends_what_it_has_patience_for_and_ends_the_threads(
    clock, patience, times, waited
):
    sender = Sender(clock, seconds=2)
    for key in "abc":
        sender.outbox.put(key, None)
    assert clock.thread_names() == ["test"]

    sender.outbox.close(*patience)

    assert clock.elapsed == pytest.approx(waited, abs=0.02)
    clock.sleep(60)
    assert (sender.times(), clock.thread_names()) == (times, [])
