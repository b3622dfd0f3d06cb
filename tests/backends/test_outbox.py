import threading

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.client.throttle import TokenBucket
from hesrpt.backends.kube.outbox import Outbox


def test_only_the_latest_item_of_a_key_follows_the_one_being_sent():
    sent, sending, go_on = [], threading.Event(), threading.Event()

    def send(key, item):
        sending.set()
        go_on.wait()
        sent.append(item)

    outbox = Outbox("test", send, workers=3)
    outbox.put("key", 1)
    sending.wait()
    for item in (2, 3, 4):
        outbox.put("key", item)
    go_on.set()
    outbox.close(patience=30)

    assert sent == [1, 4]


def test_an_item_that_fails_is_retried_behind_the_others():
    attempts = []

    def send(key, item):
        attempts.append(key)
        if attempts == ["flaky"]:
            raise ApiError(500, "no")

    outbox = Outbox("test", send, workers=1)
    outbox.put("flaky", None)
    outbox.put("fine", None)
    outbox.close(patience=30)

    assert attempts == ["flaky", "fine", "flaky"]


def test_the_bucket_lets_a_burst_through_and_spaces_the_rest():
    now = [0.0]
    bucket = TokenBucket(per_second=10, burst=2, clock=lambda: now[0])
    assert [bucket.reserve() for _ in range(4)] == [0, 0, 0.1, 0.2]

    now[0] = 100
    assert [bucket.try_take() for _ in range(3)] == [True, True, False]
