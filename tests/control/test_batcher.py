import threading
import time

import pytest

from hesrpt.control.runtime.batcher import Batcher
from hesrpt.control.settings import BURST_GAP, LONGEST_BATCH


def batcher_after(times):
    clock = [0.0]
    batcher = Batcher(lambda: clock[0])
    for clock[0] in times:
        batcher.changed()
    return batcher


def test_a_lone_change_is_acted_on_at_once():
    assert batcher_after([5.0]).wait(timeout=60) == (True, 5.0)


def test_a_burst_is_waited_out():
    assert batcher_after([5.0, 5.01, 5.05]).batch_ends_at() == pytest.approx(5.05 + BURST_GAP)


def test_an_endless_burst_is_cut_into_batches():
    assert batcher_after(5 + 0.01 * n for n in range(500)).batch_ends_at() == 5 + LONGEST_BATCH


def test_a_nudge_wakes_once_and_starts_no_burst():
    batcher = batcher_after([])
    batcher.nudge()

    assert batcher.wait(timeout=60) == (True, None)
    assert batcher.wait(timeout=0) == (False, None)


def test_a_change_wakes_a_waiting_loop_and_is_handed_over_once():
    batcher = Batcher()
    threading.Timer(0.01, batcher.changed).start()

    woken, changed_at = batcher.wait(timeout=3600)

    assert (woken, changed_at <= time.monotonic()) == (True, True)
    assert batcher.wait(timeout=0.01) == (False, None)


def test_changes_a_gap_apart_are_no_burst():
    assert batcher_after([0.0, BURST_GAP]).batch_ends_at() == 0
