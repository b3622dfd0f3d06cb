import subprocess
import sys
import threading

import pytest

from hesrpt import progress


def finish_sending():
    for thread in threading.enumerate():
        if "_send" in thread.name:
            thread.join()


def test_it_sends_once_an_interval_and_the_end_at_once(monkeypatch):
    sent = []
    monkeypatch.setattr(progress, "_annotate", lambda *report: sent.append(report))
    reporter = progress.Reporter()

    for step in (*range(1000), 1000, 1001):
        reporter.report(step / 1000, job="train", interval=3600)
    finish_sending()

    assert sent == [("train", 0.0), ("train", 1.0)]


@pytest.mark.parametrize("fraction", [0.5, float("nan"), None, "half"])
def test_it_warns_once_and_never_raises(fraction, caplog):
    reporter = progress.Reporter()

    for _ in range(3):
        reporter.report(fraction, job="train", interval=0)
        finish_sending()

    [warning] = caplog.messages
    assert warning.startswith("cannot report progress")


def test_the_file_runs_alone_on_the_standard_library():
    script = f"import runpy; runpy.run_path({progress.__file__!r})['report'](1)"

    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", script], capture_output=True, text=True
    )

    assert (done.returncode, done.stderr.count("\n")) == (0, 1)
    assert "HESRPT_JOB is not set" in done.stderr
