"""Runs a function on several real ranks. They are forked, to save importing a framework."""

import gc
import json
import os
import signal
import socket
import sys
import time
import traceback
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
import torch._dynamo  # Every optimizer imports it, which would take each rank seconds.

from hesrpt import progress

STOPPED, KILLED = 143, -signal.SIGKILL
ROUNDING = 1e-6


class Outcome(NamedTuple):
    codes: set[int]
    printed: str


class Job:
    """A script, its folder, and what its ranks have noted over all of its starts."""

    def __init__(self, folder, script, **options):
        self.folder, self._script, self._options = Path(folder), script, options
        self.folder.mkdir(parents=True, exist_ok=True)
        self.output = str(self.folder / "output")
        self._faults = {}

    def start(self, width, *, stop=None, kill=None, environment=(), **options):
        """`stop` and `kill` are places. At those the last rank gets SIGTERM, or all are killed."""
        self._faults = {stop: signal.SIGTERM, kill: signal.SIGKILL}
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        (self.folder / "log").write_text("")
        gc.freeze()  # A collection in a rank would copy all of this process's memory.
        pids = [self._fork(rank, width, port, environment, options) for rank in range(width)]
        gc.unfreeze()
        return Outcome(_wait_as_torchrun(pids), (self.folder / "log").read_text())

    def run(self, *starts, **options):
        """Each start is a width and a place to stop at. The last is a width alone."""
        for width, place in starts[:-1]:
            outcome = self.start(width, stop=place, **options)
            assert outcome.codes == {STOPPED}, outcome.printed
        outcome = self.start(starts[-1], **options)
        assert outcome.codes == {0}, outcome.printed
        return self

    def refusal(self, width=1, **options):
        outcome = self.start(width, **options)
        assert 1 in outcome.codes, outcome.printed
        assert "RefusedError: " in outcome.printed, outcome.printed
        return outcome.printed.partition("RefusedError: ")[2].splitlines()[0]

    def notes(self, kind):
        file = self.folder / f"{kind}.notes"
        return list(map(json.loads, file.read_text().splitlines())) if file.exists() else []

    def seen(self):
        return Counter(sample for batch in self.notes("seen") for sample in batch)

    def weights(self):
        return torch.load(self.folder / "weights-0.pt")

    def distance(self, other):
        ours, theirs = self.weights(), other.weights()
        assert ours.keys() == theirs.keys()
        return max(float((ours[name] - theirs[name]).abs().max()) for name in ours)

    def assert_same_as(self, other, *kinds):
        assert self.distance(other) < ROUNDING, self.distance(other)
        assert self.seen() == other.seen()
        for kind in kinds:
            assert other.notes(kind)
            ours, theirs = (list(_numbers(each.notes(kind))) for each in (self, other))
            assert ours == pytest.approx(theirs, rel=1e-4), f"{kind}: {ours}, not {theirs}"

    # What a script calls.

    def reach(self, place):
        is_last = int(os.environ["RANK"]) == int(os.environ["WORLD_SIZE"]) - 1
        number = self._faults.get(place)
        if number == signal.SIGKILL or (number and is_last):
            del self._faults[place]
            os.killpg(0, number)  # As torchrun does, so a DataLoader's workers get it too.

    def note(self, kind, value, *, every_rank=False):
        if every_rank or os.environ["RANK"] == "0":
            with (self.folder / f"{kind}.notes").open("a") as file:
                file.write(json.dumps(value) + "\n")

    def keep(self, model):
        torch.save(model.state_dict(), self.folder / f"weights-{os.environ['RANK']}.pt")

    def _fork(self, rank, width, port, environment, options):
        if pid := os.fork():
            return pid
        code = 1
        try:
            os.setsid()
            log = (self.folder / "log").open("a", buffering=1)
            sys.stdout = sys.stderr = log
            os.dup2(log.fileno(), 2)
            torchruns = {
                "RANK": rank,
                "GROUP_RANK": rank,
                "LOCAL_RANK": 0,
                "LOCAL_WORLD_SIZE": 1,
                "WORLD_SIZE": width,
                "GROUP_WORLD_SIZE": width,
                "TORCHELASTIC_RUN_ID": "job",
                "MASTER_ADDR": "127.0.0.1",
                "MASTER_PORT": port,
                "HESRPT_JOB": "job",
            }
            os.environ.update({name: str(value) for name, value in torchruns.items()})
            os.environ.update(environment)
            os.chdir(self.folder)
            torch.seed()
            progress.annotate = lambda _, new: self.note("reports", new, every_rank=True)
            self._script(self, **(self._options | options))
            code = 0
        except SystemExit as error:
            code = error.code
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)


def _wait_as_torchrun(pids):
    """Once one rank has failed, the others get a few seconds."""
    codes, running, deadline = set(), set(pids), time.monotonic() + 120
    while running:
        for pid in list(running):
            if time.monotonic() > deadline:
                os.killpg(pid, signal.SIGKILL)
            done, status = os.waitpid(pid, os.WNOHANG)
            if done:
                running.remove(pid)
                codes.add(os.waitstatus_to_exitcode(status))
                if not codes <= {0, STOPPED}:
                    deadline = min(deadline, time.monotonic() + 3)
        time.sleep(0.02)
    return codes


def _numbers(nested):
    for each in nested:
        yield from _numbers(each) if isinstance(each, list) else [each]
