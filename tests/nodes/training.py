"""A training, followed step by step through `hesrpt logs`."""

import re
import subprocess
import threading
import time
from itertools import groupby, pairwise
from typing import NamedTuple

from tests.e2e.rig.waiting import until
from tests.nodes.rig import parts

_STEP = re.compile(r"step (\d+) of \d+ on (\d+) replicas")
_COMPARE = """
import sys, torch
def load(file):
    if file.endswith(".safetensors"):
        return __import__("safetensors.torch").torch.load_file(file)
    saved = torch.load(file)
    return saved.get("state_dict", saved)
ours, theirs = map(load, sys.argv[1:])
print(max(float((ours[name] - theirs[name]).abs().max()) for name in theirs))
"""


class Step(NamedTuple):
    time: float
    number: int
    replicas: int


class Training:
    """The tutorial's, unless `program` is the flag for another image, and its script."""

    def __init__(self, team, name, steps, step_seconds=1.0, flags="", program=None):
        tutorial = f"--image trainer:1 -- train.py --steps {steps} --step-seconds {step_seconds}"
        self.name = name
        self.steps, self.log = [], ""
        self._team = team
        team.shell(
            f"hesrpt submit {name} --pool gpu --size {steps}s --p .9 "
            f"--resize-cost 10s {flags} --torchrun --checkpoints shared {program or tutorial}"
        )
        self.submitted_at = time.monotonic()
        self._logs = subprocess.Popen(
            ["hesrpt", "logs", "--follow", name], env=team.environment, stdout=subprocess.PIPE
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self._logs.stdout:
            self.log += (text := line.decode(errors="replace"))
            if found := _STEP.match(text):
                self.steps.append(Step(time.monotonic(), *map(int, found.groups())))

    def await_steps(self, count, on):
        """Until it has taken so many more steps in a row on so many replicas."""
        known = len(self.steps)

        def has_taken_them():
            assert self._team.phase(self.name) not in ("Failed", "Succeeded")
            return [step.replicas for step in self.steps[known:][-count:]] == [on] * count

        until(has_taken_them, 300, f"{self.name} to take {count} steps on {on}")

    def await_success(self):
        self._team.shell(f"hesrpt wait {self.name} --timeout 8m")
        assert self._logs.wait(30) == 0
        self._reader.join()

    def widths(self):
        return [replicas for replicas, _ in groupby(step.replicas for step in self.steps)]

    def repeated_steps(self):
        return len(self.steps) - len({step.number for step in self.steps})

    def gaps(self, longer_than):
        """The steps on either side of each interruption."""
        return [(a, b) for a, b in pairwise(self.steps) if b.time - a.time > longer_than]

    def failures_counted(self):
        return self._team.api.get(self._team.path("batch/v1", "Job", self.name))["status"].get(
            "failed", 0
        )


def submit_rival(team, name, replicas):
    """A job so short that it gets what it asks for, though it runs until it is cancelled."""
    team.shell(
        f"hesrpt submit {name} --image busybox:1.37 --pool gpu --size 1s --p 1 --resize-cost 0 "
        f"--min-replicas {replicas} --max-replicas {replicas} --no-parkable -- sleep 3600"
    )


def shrink_park_and_regrow(team, training, steps_at_each=40):
    """Takes it through 4, 2, 4, 0, 4 replicas. Returns when it was let out of the park."""
    training.await_steps(steps_at_each, on=4)
    submit_rival(team, "half", 2)
    training.await_steps(steps_at_each, on=2)
    team.shell("hesrpt cancel half")
    training.await_steps(steps_at_each, on=4)
    submit_rival(team, "whole", 4)
    until(lambda: team.status("whole").get("readyReplicas") == 4, 120)
    assert (team.phase(training.name), team.pods_of(training.name)) == ("Parked", {})
    team.shell("hesrpt cancel whole")
    until(lambda: team.status(training.name)["replicas"], 120)
    return time.monotonic()


def distance(weights, other):
    """The largest difference between two saved models."""
    done = subprocess.run(
        [parts.frameworks(), "-c", _COMPARE, weights, other],
        capture_output=True,
        check=True,
    )
    return float(done.stdout)
