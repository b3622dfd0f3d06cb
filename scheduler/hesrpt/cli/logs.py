"""Logs on stderr, as readable lines or as JSON."""

import json
import logging
import re
from datetime import UTC, datetime
from enum import StrEnum

from hesrpt.cli.terminal import printable

_STANDARD = vars(logging.makeLogRecord({})).keys() | {"message", "asctime"}
_PLAIN = re.compile(r"[\w./:@-]+")


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"


class _Formatter(logging.Formatter):
    """Whatever is passed as `extra` becomes a field. A record is always one line."""

    def __init__(self, style: LogFormat) -> None:
        super().__init__()
        self._as_json = style is LogFormat.JSON

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        time = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            fields["trace"] = self.formatException(record.exc_info)
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "msg": record.getMessage()}
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={_quoted_if_needed(value)}" for name, value in fields.items())
        message = " ".join(printable(record.getMessage()).split())
        return " ".join((time, f"{record.levelname:<7}", message, *pairs))


def _quoted_if_needed(value: object) -> str:
    text = str(value)
    return text if _PLAIN.fullmatch(text) else json.dumps(value, default=str)


def set_up_logs(style: LogFormat, level: LogLevel) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(style))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("hesrpt").setLevel(level.upper())
