import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesrpt.model.durations import format_duration, parse_duration
from hesrpt.model.errors import InputError


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        (90, 90),
        ("90", 90),
        ("90s", 90),
        ("1h30m", 5400),
        ("2.5h", 9000),
        ("3d", 259_200),
        (" 1H 30M ", 5400),
        ("250ms", 0.25),
        ("1e3", 1000),
        ("0", 0),
    ],
)
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "soon", "1h30", "h", "-5", -5, "nan", float("nan"), "1e99", "1" * 99, "1w", "٣s"]
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse_duration(text)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.2335, "0.234s"),
        (59.99, "1m"),
        (90, "1m30s"),
        (3599.7, "1h"),
        (86_399, "1d"),
        (9e6, "104d4h"),
    ],
)
def test_durations_are_rounded_to_two_units(seconds, text):
    assert format_duration(seconds) == text


@given(st.floats(1e-6, 1e11))
def test_what_is_written_reads_back(seconds):
    assert parse_duration(format_duration(seconds)) == pytest.approx(seconds, rel=0.03)
