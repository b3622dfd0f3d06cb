"""Passes on the progress of a Hugging Face script that knows nothing of hesrpt.

A Trainer that finds Kubeflow's variables posts its step to the address in them, every 5 seconds.
The launcher listens at such an address, on loopback, and reports what it hears.

If a resize changes the Trainer's number of steps, its log gets a warning, and it never reports 1. A
run that is set in `max_steps` shows no such change, though its batch has changed.
"""

from __future__ import annotations

import atexit
import json
import os
import sys
import tempfile
import threading
import urllib.request
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

from hesrpt import progress

_FIRST_TOTAL = "hesrpt.io/first-total-steps"
_LARGEST_POST = 2**20
_CHANGED = (
    "hesrpt: warning: this training had {first} steps in all, and after a resize has {now}. It is "
    "no longer the same training: the batch and the schedule have changed, and data is skipped or "
    "repeated. To train the same at any width, add `from hesrpt import elastic`, and start it with "
    "`elastic.train(trainer, global_batch=N)`."
)


class TrainerProgress:
    """Turns a Trainer's posts into reports.

    A Trainer posts 0% when it starts and 100% when it returns, wherever it really is. So only its
    steps are believed, and they are counted against the total that the job's first start had.
    """

    def __init__(self) -> None:
        self._reporter = progress.Reporter()
        self._first_total = self._total = 0
        self._steps: list[int] = []

    def see(self, status: dict[str, Any]) -> None:
        metrics = {each["name"]: each["value"] for each in status.get("metrics", ())}
        if "current_step" in metrics:
            self._steps = [*self._steps[-1:], int(metrics["current_step"])]
            self._reporter.report(min(self._steps[-1] / self._first_total, 0.99))
        elif "total_steps" in metrics:
            self._start(int(metrics["total_steps"]))
        elif status.get("progressPercentage") == 100 and self._has_reached_the_end():
            self._reporter.report(1)

    def _start(self, total: int) -> None:
        self._total, self._steps = total, []
        self._first_total = self._first_total or _first_total(total)
        if total != self._first_total:
            print(_CHANGED.format(first=self._first_total, now=total), file=sys.stderr, flush=True)

    def _has_reached_the_end(self) -> bool:
        """The last steps are seldom posted, so this goes by the pace of the last two posts."""
        if not self._steps or self._total != self._first_total:
            return False
        return self._total - self._steps[-1] <= 2 * (self._steps[-1] - self._steps[0])


def _first_total(total: int) -> int:
    """It is kept on the MalleableJob, since a job that is parked loses every pod."""
    with suppress(OSError, LookupError, ValueError):
        job, run = os.environ["HESRPT_JOB"], os.environ["HESRPT_RUN"]
        stored_run, _, stored = progress.annotate(job, {}).get(_FIRST_TOTAL, "").partition("/")
        if stored_run == run and int(stored) > 0:
            return int(stored)
        progress.annotate(job, {_FIRST_TOTAL: f"{run}/{total}"})
    return total


class _Handler(BaseHTTPRequestHandler):
    timeout = 5
    trainer = TrainerProgress()

    def do_POST(self) -> None:
        body = self.rfile.read(min(int(self.headers.get("Content-Length", 0)), _LARGEST_POST))
        # Answered first, since the Trainer waits for that.
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()
        with suppress(ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError):
            self.trainer.see(json.loads(body)["trainerStatus"])

    def log_message(self, *_: Any) -> None:
        pass


def listen() -> dict[str, str]:
    """Returns the variables that have a Trainer post here, or none if that is not to be done."""
    if progress.TRAINER_HOOK_VARIABLE in os.environ or "HESRPT_JOB" not in os.environ:
        return {}
    try:
        server = HTTPServer(("127.0.0.1", 0), _Handler)
        # The Trainer posts nothing without a token. /dev/shm is writable where /tmp may not be.
        folder = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        with tempfile.NamedTemporaryFile("w", prefix="hesrpt-", dir=folder, delete=False) as token:
            token.write("unused")
    except OSError:
        return {}
    atexit.register(os.unlink, token.name)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}{progress.TRAINER_HOOK_PATH}"
    variables = {
        progress.TRAINER_HOOK_VARIABLE: address,
        "KUBEFLOW_TRAINER_SERVER_TOKEN": token.name,
    }
    if "http" in urllib.request.getproxies():
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        variables["no_proxy"] = exempt if exempt == "*" else f"{exempt or 'localhost'},127.0.0.1"
    return variables
