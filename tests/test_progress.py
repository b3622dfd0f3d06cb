import os
import subprocess
import sys
import threading

import pytest

from hesrpt import progress

PROGRESS = "hesrpt.io/progress"


@pytest.fixture(autouse=True)
def _nothing_left_to_send_at_exit(monkeypatch):
    monkeypatch.setattr(progress.Reporter, "_unsent", None)


def finish_sending():
    for thread in threading.enumerate():
        if "_send" in thread.name:
            thread.join()


def test_it_sends_once_an_interval_and_the_end_at_once(monkeypatch):
    sent = []
    monkeypatch.setattr(progress, "annotate", lambda job, new: sent.append((job, new[PROGRESS])))
    reporter = progress.Reporter()

    for step in (*range(1000), 1000, 1001):
        reporter.report(step / 1000, job="train", interval=3600)
    finish_sending()

    assert sent == [("train", "0.0"), ("train", "1.0")]


def test_a_report_that_was_held_back_is_sent_at_exit_with_its_width():
    script = f"""
import runpy
progress = runpy.run_path({progress.__file__!r})
progress["report"].__func__.__globals__["annotate"] = lambda job, new: print(*new.values())
progress["declare"](max_replicas=6, job="train")
progress["_reporter"].flush()
for step in range(1, 8):
    progress["report"](step / 10, job="train")
"""

    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", script],
        env={"GROUP_WORLD_SIZE": "3"},
        capture_output=True,
        text=True,
    )

    assert done.stdout.splitlines() == ["6 None", "6 None 0.1 3", "6 None 0.7 3"], done.stderr


@pytest.mark.parametrize(("address", "left"), [("http://a/hesrpt", ""), ("https://b", "https://b")])
def test_a_program_that_reports_silences_only_the_launchers_hook(monkeypatch, address, left):
    monkeypatch.setattr(progress, "annotate", lambda *_: None)
    monkeypatch.setenv(progress.TRAINER_HOOK_VARIABLE, address)

    progress.Reporter().report(1, job="train")
    finish_sending()

    assert os.environ[progress.TRAINER_HOOK_VARIABLE] == left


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


FORKS_DURING_A_REPORT = """
import os, threading, time
from hesrpt import progress
library_lock, is_sending = threading.Lock(), threading.Event()
def annotate(*_):
    with library_lock:
        is_sending.set()
        time.sleep(0.3)
progress.annotate = annotate
progress.report(0.5, job="a")
is_sending.wait()
if os.fork() == 0:
    os._exit(library_lock.locked())
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def test_a_process_that_is_forked_during_a_report_inherits_no_lock_that_the_sender_held():
    subprocess.run([sys.executable, "-c", FORKS_DURING_A_REPORT], check=True, timeout=30)
