"""How far a container's log has been read, so that a new request can go on from there.

The API can start a log only at a whole second. Many lines can share one timestamp, and those of
stdout and stderr can be slightly out of order. So a request starts early, and the lines that come
a second time are recognised and left out.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator

from hesrpt.backends.kube.client.times import format_time, parse_time

_OVERLAP_SECONDS = 1


class LogPosition:
    def __init__(self, tail: int | None) -> None:
        self._tail = tail
        self._since: float = -math.inf
        self._first_stamp: float | None = None
        # Each line that a new request may bring again, with its stamp.
        self._recent: deque[tuple[float, str]] = deque()
        self._unfinished_line = ""
        self.answer_length = 0
        """The length of the last answer, in characters."""
        self.is_mid_line = False
        """Whether the last answer ended without a newline."""

    def query(self) -> dict[str, str]:
        if self._recent:
            return {"sinceTime": format_time(self._since)}
        return {} if self._tail is None else {"tailLines": str(self._tail)}

    def advance(self, lines: Iterable[str]) -> Iterator[str]:
        """The text of each whole line that is new. `lines` is the answer to `query()`."""
        since = self._since
        repeats = Counter(line for stamp, line in self._recent if stamp >= since)
        # Until the first repeated line, the answer may have old lines that --tail had left out.
        left_out_until = self._first_stamp if self._tail is not None else None
        self.answer_length, self.is_mid_line = 0, False
        for line in lines:
            self.answer_length += len(line)
            self._unfinished_line, stamp = "", _stamp_of(line)
            if repeats[line]:
                repeats[line] -= 1
                left_out_until = None
            elif not line.endswith("\n"):
                is_repeat = any(each.startswith(line) for each in repeats.elements())
                self._unfinished_line = "" if is_repeat else line
                self.is_mid_line = True
            elif stamp is None or stamp < since:
                continue
            elif left_out_until is None or stamp > left_out_until:
                yield self._take(line, stamp)
        if not (self._recent or self.answer_length):
            # The log is empty, so every later line is new, and the tail no longer applies.
            self._tail = None

    def finish(self) -> str:
        """The text of the unfinished line, once it is known that no more of it will come."""
        line, self._unfinished_line = self._unfinished_line, ""
        stamp = _stamp_of(line)
        return "" if stamp is None else self._take(line, stamp)

    def _take(self, line: str, stamp: float) -> str:
        if self._first_stamp is None:
            self._first_stamp = stamp
        self._since = max(self._since, math.floor(stamp) - _OVERLAP_SECONDS)
        self._recent.append((stamp, line))
        while self._recent[0][0] < self._since and len(self._recent) > 1:
            self._recent.popleft()
        return line.partition(" ")[2]


def _stamp_of(line: str) -> float | None:
    """The line's timestamp. The kubelet's own complaints, as of a missing container, have none."""
    stamp, space, _ = line.partition(" ")
    try:
        return parse_time(stamp) if space and "T" in stamp else None
    except ValueError:
        return None
