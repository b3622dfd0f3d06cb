"""Waiting for a cluster to reach a state, or to stay in one."""

import time

_POLL = 0.1


def until(condition, timeout=30, what=""):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up after {timeout} s: {what or condition}"
        time.sleep(_POLL)
    return value


def becomes(read, expected, timeout=30):
    deadline = time.monotonic() + timeout
    while (value := read()) != expected:
        assert time.monotonic() < deadline, f"after {timeout} s it is {value!r}, not {expected!r}"
        time.sleep(_POLL)


def stays(read, expected, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        value = read()
        assert value == expected, f"it changed from {expected!r} to {value!r}"
        time.sleep(_POLL)
