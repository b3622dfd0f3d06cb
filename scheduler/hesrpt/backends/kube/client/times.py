"""Converts between the API's RFC 3339 timestamps and seconds since the epoch."""

from datetime import UTC, datetime

_LATEST = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


def parse_time(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def end_of_second(text: str) -> float:
    """The latest moment that a stamp can stand for, since most are rounded down to a second."""
    return parse_time(text) + 1


def format_time(time: float) -> str:
    """To the nearest second."""
    return _moment(round(time)).strftime("%Y-%m-%dT%H:%M:%SZ")


def format_micro_time(time: float) -> str:
    """With exactly six decimals, which a Lease insists on."""
    return _moment(time).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def _moment(time: float) -> datetime:
    return datetime.fromtimestamp(min(max(time, 0.0), _LATEST), UTC)
