"""How requests are sent, retried and guarded, and what becomes of errors."""

import json
from itertools import pairwise

import pytest

from hesrpt import __version__
from hesrpt.backends.kube.client.api import NETWORK, Api, ApiError, WriteDeniedError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, NODES, PODS
from hesrpt.backends.kube.client.throttle import TokenBucket
from hesrpt.backends.kube.client.times import (
    end_of_second,
    format_micro_time,
    format_time,
    parse_time,
)
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.objects import an

POD = PODS.path("ml", "p")


@pytest.fixture(autouse=True)
def _a_pod(server):
    server.add(an("Pod", "p"))


def error_of(call, *arguments):
    with pytest.raises(ApiError) as raised:
        call(*arguments)
    return raised.value


def test_a_request_says_who_sends_it_and_has_deadlines(api, server):
    api.get(POD, {"a": "b c&d"})
    api.patch(POD, {})

    read, write = server.requests
    assert read.headers["Authorization"] == "Bearer of-ann"
    assert read.headers["User-Agent"] == f"hesrpt/{__version__}"
    assert (read.query, write.query) == ({"a": "b c&d"}, {"timeout": "15.000s"})
    assert [(it.timeout.connect_timeout, it.timeout.read_timeout) for it in server.requests] == [
        *((5, 60), (5, 15))
    ]


def test_a_write_must_land_within_its_window(api, server):
    Api(api.credentials, lambda: 1.5).patch(POD, {})

    [write] = server.requests
    assert (write.query, write.timeout.connect_timeout) == ({"timeout": "0.500s"}, 0.5)


def test_without_a_window_only_reads_are_sent(api, server):
    guarded = Api(api.credentials, lambda: 1.0)

    with pytest.raises(WriteDeniedError, match=f"DELETE {POD}"):
        guarded.delete(POD)

    assert (guarded.find(POD)["kind"], server.writes) == ("Pod", [])


def test_a_write_that_was_held_up_past_its_window_is_not_sent(api, server):
    windows = iter([10, 9, 10, 8.9])
    guarded = Api(api.credentials, lambda: next(windows))
    guarded.attempt("PATCH", POD, {})

    error = error_of(guarded.attempt, "PATCH", POD, {})

    assert (error.status, len(server.writes)) == (NETWORK, 1)
    assert str(error) == "the request was held up until it was no longer safe to send"


def test_after_a_burst_writes_keep_to_their_rate_and_reads_do_not_wait(api, server):
    slow = Api(api.credentials, writes_per_second=2)

    for _ in range(6):
        slow.patch(POD, {})
    slow.get(POD)

    assert [each.time for each in server.requests] == [0, 0, 0, 0, 0.5, 1, 1]


def test_a_bucket_fills_at_its_rate_up_to_its_burst(clock):
    bucket = TokenBucket(per_second=2, burst=3)

    def taken_after(seconds):
        clock.sleep(seconds)
        return sum(bucket.try_take() for _ in range(9))

    assert [taken_after(seconds) for seconds in (0, 0.25, 0.25, 1, 60)] == [3, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("code", "tries"),
    [(NO_ANSWER, 4), (401, 4), (429, 4), (500, 4), (300, 1), (403, 1), (409, 1), (499, 1)],
)
def test_only_what_may_pass_is_tried_again_and_each_failure_is_counted(api, server, code, tries):
    counted = []
    server.refuse("*", code)
    counting = Api(api.credentials, on_error=lambda *it: counted.append(it))

    assert error_of(counting.patch, POD, {}).status == code

    assert counted == [("PATCH", str(code or "network"))] * tries
    gaps = [later.time - each.time for each, later in pairwise(server.requests)]
    assert all(0.1 <= gap <= most for gap, most in zip(gaps, (0.2, 0.4, 0.8), strict=False))


def test_what_is_missing_or_asked_for_quietly_is_not_counted(api, server):
    counted = []
    counting = Api(api.credentials, on_error=lambda *it: counted.append(it))
    server.refuse("GET ml/pods/p", 403)

    counting.delete_if_present(PODS.path("ml", "gone"))
    error_of(counting.quietly().find, POD)
    assert (counting.find(PODS.path("ml", "gone")), counted) == (None, [])

    error_of(counting.find, POD)
    assert counted == [("GET", "403")]


@pytest.mark.parametrize(("header", "waits"), [("4", [4, 4]), ("30", []), ("Friday", [0, 0, 0])])
def test_a_retry_waits_as_long_as_the_server_asks_but_for_ten_seconds_at_most(
    api, server, header, waits
):
    server.refuse("*", 429, headers=[("Retry-After", header)])

    error_of(api.get, POD)

    assert [int(later.time - each.time) for each, later in pairwise(server.requests)] == waits


@pytest.mark.parametrize(
    ("code", "body", "words"),
    [
        (403, b'{"message": "a\\n  b \\u001b[2J \\u65e5"}', "a b \\x1b[2J 日"),
        (502, b"<h1>Bad \xff</h1>", "<h1>Bad \ufffd</h1>"),
        (502, b"[]", "[]"),
        (502, b"{}", "{}"),
        (502, b"", "HTTP 502"),
    ],
)
def test_whatever_a_server_or_a_proxy_answers_becomes_one_printable_line(
    api, server, code, body, words
):
    server.answer("*", code, body)

    error = error_of(api.attempt, "GET", POD)

    assert (error.status, str(error), error.retry_after) == (code, words, 0)


def test_a_login_page_in_place_of_an_answer_is_named(api, server):
    server.answer("*", 200, b"<html>")

    assert "the answer is not JSON" in str(error_of(api.attempt, "GET", POD))


def test_a_failure_to_connect_is_named_by_its_root_cause(api, server, monkeypatch):
    def time_out(*_, **__):
        try:
            raise TimeoutError
        except TimeoutError:
            raise OSError("what urllib3 says") from None

    monkeypatch.setattr(server, "request", time_out)

    assert str(error_of(api.attempt, "GET", POD)) == "TimeoutError"


def test_a_long_message_is_cut_and_less_so_for_a_person():
    error = ApiError(400, "x" * 5000)

    assert (len(str(error)), len(error.words), error.retry_after) == (500, 4000, 0)


@pytest.mark.parametrize(
    ("code", "words", "forbids"),
    [
        (400, "w does not support dry run", True),
        (400, "no", False),
        (403, "does not support dry run", False),
    ],
)
def test_a_webhook_that_rules_out_dry_runs_is_recognised(code, words, forbids):
    assert ApiError(code, words).forbids_dry_run == forbids


def test_warnings_go_only_to_the_one_who_asked_for_them(api, server):
    told = []
    server.warnings["GET ml/pods/p"] = ["one", "two\x1b"]

    api.telling(told.append).get(POD)
    api.get(POD)

    assert told == ["one", "two\\x1b"]


def test_a_long_list_is_read_in_pages(api, server):
    server.add(*(an("Node", f"n{number}") for number in range(251)))

    assert len(list(api.items(NODES.path()))) == 251
    assert [each.query for each in server.requests] == [
        *({"limit": "250"}, {"limit": "250", "continue": "250"})
    ]


def test_a_watch_and_a_log_are_given_up_if_the_server_falls_silent(api, server):
    server.answer("GET */log", 200, b"line\n")

    [event] = api.watch(PODS.path(), {"resourceVersion": "0"}, 20)

    assert (event["type"], list(api.lines(f"{POD}/log", {}))) == ("ADDED", ["line\n"])
    assert [each.timeout.read_timeout for each in server.requests] == [25, 60]


@pytest.mark.parametrize(
    ("status", "read"),
    [
        ({"code": 429, "message": "slow", "details": {"retryAfterSeconds": 3}}, (429, "slow", 3)),
        ({}, (500, "", 0)),
    ],
)
def test_an_error_within_a_watch_is_raised(api, server, status, read):
    server.answer("*", 200, json.dumps({"type": "ERROR", "object": status}).encode())

    error = error_of(list, api.watch(PODS.path(), {}, 20))

    assert (error.status, str(error), error.retry_after) == read


def test_resources_are_named_as_the_api_and_kubectl_name_them():
    assert PODS.path("a/b", "c?d", "log") == "/api/v1/namespaces/a%2Fb/pods/c%3Fd/log"
    assert MALLEABLE_JOBS.path() == "/apis/hesrpt.io/v1alpha1/malleablejobs"
    assert (str(PODS), str(MALLEABLE_JOBS)) == ("pods", "malleablejobs.hesrpt.io")


@pytest.mark.parametrize(
    "text", ["1970-01-01T00:01:00Z", "1970-01-01T00:01:00", "1970-01-01T02:01:00+02:00"]
)
def test_a_time_is_in_utc_unless_it_says_otherwise(text):
    assert (parse_time(text), end_of_second(text)) == (60, 61)


def test_any_time_can_be_written():
    assert [format_time(time) for time in (-5, 59.6, 1e30)] == [
        *("1970-01-01T00:00:00Z", "1970-01-01T00:01:00Z", "9999-01-01T00:00:00Z")
    ]
    assert format_micro_time(0.25) == "1970-01-01T00:00:00.250000Z"
