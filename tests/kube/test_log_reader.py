"""A log that is read through cuts comes out whole: nothing lost, repeated or garbled."""

from datetime import datetime
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesrpt.backends.kube.client.api import NETWORK, ApiError
from hesrpt.backends.kube.user.pod_logs import LogReader, Worker

WORKER = Worker("ns", "pod", "uid", "main", 0, "", ended=True, failure="")


class Kubelet:
    """Each cut is a number of bytes, and whether the client is told that the stream broke."""

    def __init__(self, entries, cuts=()):
        self.entries, self.cuts = list(entries), list(cuts)

    def lines(self, path, query):
        since = datetime.fromisoformat(query.get("sinceTime", "2000-01-01T00:00:00Z"))
        start = max(0, len(self.entries) - int(query.get("tailLines", len(self.entries))))
        data = "".join(
            f"{stamp} {text}"
            for tenths, text in self.entries[start:]
            for stamp in [f"2026-01-01T08:00:{tenths / 10:012.9f}+08:00"]
            if datetime.fromisoformat(stamp) >= since
        ).encode()
        length, is_noticed = self.cuts.pop(0) if self.cuts else (None, False)
        for line in data[:length].splitlines(keepends=True):
            if line.endswith(b"\n") or not is_noticed:
                yield line.decode(errors="surrogateescape")
        if is_noticed:
            raise ApiError(NETWORK, "cut")


@st.composite
def logs(draw):
    """Stamps mostly rise. They also repeat, and fall back a little, as stderr's do."""
    steps = draw(st.lists(st.sampled_from([0, 0, 0, 1, 7, 15]), min_size=1, max_size=25))
    texts = st.sampled_from(["日本\n", "same\n", "\n"])
    stamps = [5 + sum(steps[: at + 1]) - draw(st.integers(0, 3)) for at in range(len(steps))]
    return [(stamp, draw(texts)) for stamp in stamps]


cuts = st.lists(st.tuples(st.integers(0, 600), st.booleans()), max_size=4, unique_by=lambda c: c[0])


@given(logs(), cuts, st.booleans(), st.booleans())
def test_any_log_comes_out_whole_through_any_cuts(entries, cuts, follow, ends_in_mid_line):
    entries += [(entries[-1][0], "100%")] * ends_in_mid_line
    reader = LogReader(Kubelet(entries, cuts), WORKER, None)

    with patch("time.sleep"):
        read = list(reader.lines(follow=follow, has_ended=True))

    assert read == [text for _, text in entries]


@pytest.mark.parametrize("past", [0, 5])
@pytest.mark.parametrize("tail", [0, 2])
def test_what_a_tail_left_out_stays_out_and_what_comes_later_is_read(tail, past):
    kubelet = Kubelet((10, f"old {number}\n") for number in range(past))
    reader = LogReader(kubelet, WORKER, tail)
    assert len(list(reader.lines(follow=True))) == min(tail, past)

    kubelet.entries += [(10, "new\n")] * 3

    assert list(reader.lines(follow=True)) == ["new\n"] * 3


def test_a_stream_that_never_comes_back_is_an_error():
    reader = LogReader(Kubelet([(10, "a\n")], [(0, True)] * 99), WORKER, None)

    with patch("time.sleep"), pytest.raises(ApiError):
        list(reader.lines(follow=False))
