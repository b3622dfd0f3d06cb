import math

from hesrpt.policy.arrivals import ArrivalHorizon


def after(*arrivals):
    estimate = ArrivalHorizon()
    for time in arrivals:
        estimate.record(time)
    return estimate


def test_nothing_is_expected_before_the_first_arrival():
    assert after().horizon(1000) == math.inf


def test_the_horizon_is_the_mean_gap_with_ten_minutes_added():
    assert after(5000, 5100, 5300).horizon(5300) == (300 + 600) / 3


def test_a_burst_counts_once_however_long_it_lasts():
    assert after(*range(0, 301, 30)).horizon(300) == 900


def test_the_horizon_grows_through_a_silence():
    assert after(0, 100).horizon(10_000) == 5300


def test_a_long_busy_history_does_not_outweigh_a_quiet_weekend():
    estimate = after(*range(0, 600_001, 60))
    assert estimate.horizon(600_300) < 61
    assert estimate.horizon(700_000) == 10_000
