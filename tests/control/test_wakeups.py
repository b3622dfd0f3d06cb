import pytest

from hesrpt.control.wakeups import BURST_GAP, LONGEST_BATCH, Wakeups


def wakeups_after(times):
    clock = [0.0]
    wakeups = Wakeups(lambda: clock[0])
    for clock[0] in times:
        wakeups.changed()
    return wakeups


def test_a_lone_change_is_acted_on_at_once():
    assert wakeups_after([5.0]).wait(timeout=60) == (True, 5.0)


def test_a_burst_is_waited_out():
    assert wakeups_after([5.0, 5.01, 5.05]).batch_ends_at() == pytest.approx(5.05 + BURST_GAP)


def test_an_endless_burst_is_cut_into_batches():
    assert wakeups_after(5 + 0.01 * n for n in range(500)).batch_ends_at() == 5 + LONGEST_BATCH


def test_a_nudge_wakes_once_and_starts_no_burst():
    wakeups = wakeups_after([])
    wakeups.nudge()

    assert wakeups.wait(timeout=60) == (True, None)
    assert wakeups.wait(timeout=0) == (False, None)
