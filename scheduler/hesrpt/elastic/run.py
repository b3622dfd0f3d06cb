"""One process's part in a training: where it resumes, when it saves, and how it stops.

A framework's adapter uses a Run in this order:

    with Run(folder, save_every) as run:
        run.open(device, seed)              # once the ranks have joined; finds the checkpoint
        run.begin(batches, ...)             # checks that nothing has changed since that was saved
        run.between_steps(step, save)       # before each step, and during evaluations
        run.after_step(step)
        run.finish(step, save)
"""

from __future__ import annotations

import math
import os
import shutil
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any

import torch.distributed as dist

from hesrpt.elastic import randomness
from hesrpt.elastic.batches import Batches
from hesrpt.elastic.checkpoints import Checkpoint, Checkpoints
from hesrpt.elastic.errors import RefusedError
from hesrpt.elastic.group import Group, is_joined, ranks_launched, ranks_per_replica, say
from hesrpt.elastic.settings import difference, settings_of
from hesrpt.elastic.signals import StopRequest, loader_workers_protected
from hesrpt.elastic.switches import Switches
from hesrpt.elastic.votes import Ballot, Votes
from hesrpt.progress import Reporter

STOPPED = 128 + signal.SIGTERM

_REPORT_INTERVAL = 10.0

Save = Callable[[Path], dict[str, Any]]
"""Is called on every rank. It writes into a folder on rank 0, and returns the framework's position
within the step, as JSON."""


class Run:
    group: Group
    seed: int
    _ballot: Ballot
    _switches: Switches

    def __init__(self, folder: str | os.PathLike[str], save_every: float | None) -> None:
        if save_every is not None and not (isinstance(save_every, int | float) and save_every > 0):
            raise RefusedError(f"save_every must be seconds above 0, or None, not {save_every!r}.")
        self.checkpoints = Checkpoints(folder)
        self.resumed: Checkpoint | None = None
        self._save_every = save_every or math.inf
        self._stop = StopRequest()
        self._exits = ExitStack()
        self._reporter: Reporter | None = None
        self._settings: dict[str, Any] = {}
        self._total_steps: int | None = None
        self._saves = 0
        self._saved_at = time.monotonic()
        self._saved_place = (0, False)
        self._has_caught_up = False

    def __enter__(self) -> Run:
        self._exits.enter_context(randomness.preserved())
        self._exits.enter_context(loader_workers_protected())
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        is_stopping = isinstance(error, SystemExit) and error.code == STOPPED
        self._exits.close()
        if is_stopping or (error is None and self._stop.received):
            # torchrun signals a rank when another has exited, and that must not change its code.
            signal.signal(signal.SIGTERM, signal.SIG_IGN if is_stopping else signal.SIG_DFL)
            if is_joined():
                dist.destroy_process_group()
            raise SystemExit(STOPPED) from None

    @property
    def position(self) -> dict[str, Any]:
        """What the framework's `Save` returned for the checkpoint that is being resumed."""
        return self.resumed.record["position"] if self.resumed else {}

    @property
    def first_step(self) -> int:
        """How many steps were done before this process started."""
        return self.resumed.record["step"] if self.resumed else 0

    @property
    def had_finished(self) -> bool:
        return bool(self.resumed and self.resumed.record["finished"])

    def open(self, device: Any, seed: int) -> None:
        """`seed` is used only by a new training. One that resumes keeps the seed that it had."""
        self.group = Group(device)
        self._ballot = Ballot(self.group)
        if self.group.size < ranks_launched():
            raise RefusedError(
                f"torchrun started {ranks_launched()} ranks, but they have not joined one process "
                "group, so each would train alone. On CPUs, set use_cpu=True in TrainingArguments."
            )
        self.resumed = self.checkpoints.newest(self.group)
        self.seed = self.resumed.record["seed"] if self.resumed else self.group.gather(seed)[0]
        if self.resumed:
            self._saves = self.resumed.number
            self._saved_place = (self.first_step, self.resumed.record["evaluating"])

    def begin(
        self,
        batches: Batches,
        total_steps: int | None,
        models: dict[str, Any],
        optimizers: Sequence[Any],
        schedulers: Sequence[Any],
        **more: Any,
    ) -> None:
        """`more` names further settings that must be the same at every start."""
        self._total_steps = total_steps
        self._settings = settings_of(batches, total_steps, optimizers, schedulers) | more
        self._check_settings()
        self._switches = Switches(models)
        self.restore_switches()
        # Not sooner. Until now there is nothing to save, and a rank that outlived the signal could
        # wait in vain for one that had died of it.
        self._exits.enter_context(self._stop.listening())
        if self.group.rank == 0 and os.environ.get("HESRPT_JOB"):
            self._reporter = Reporter()
            most = math.ceil(batches.most_micro_batches / ranks_per_replica())
            self._reporter.declare(max_replicas=most, saves_on_stop=True)
        say(self._introduction(batches))
        if self.group.size > batches.most_micro_batches:
            say(f"only {batches.most_micro_batches} ranks have work; lower the batch size for more")

    def check_frozen_weights(self) -> None:
        """For a framework, which may have left those out of the checkpoint that it has loaded."""
        if self.resumed:
            self._switches.check_frozen_weights(self.resumed.record["switches"])

    def restore_switches(self) -> None:
        if self.resumed:
            self._switches.restore(self.resumed.record["switches"])

    def after_step(self, step: int) -> None:
        self._switches.note_modes()
        if self._reporter and self._total_steps:
            self._reporter.report(step / self._total_steps, interval=_REPORT_INTERVAL)

    def between_steps(self, step: int, save: Save, *, evaluating: bool = False) -> None:
        """Saves if it is time to. If any rank was told to stop, every rank saves and exits."""
        if self.resumed and not self._has_caught_up:
            self._switches.warn_of_lost_numbers(self.resumed.record["switches"])
        self._has_caught_up = True
        stopping, saving = self._ballot.count(self._own_votes(), at_once=evaluating)
        if (stopping or saving) and step > 0 and (step, evaluating) != self._saved_place:
            self._save(step, save, evaluating=evaluating)
        if stopping:
            say(f"told to stop; saved after step {step}" if step else "told to stop before step 1")
            if self._reporter:
                self._reporter.flush()
            raise SystemExit(STOPPED)
        self._ballot.send_ahead(self._own_votes())

    def add_up_in_step(self, value: float) -> Callable[[], float]:
        """Returns a function that waits for the sum. It must be called in every step, or none."""
        return self._ballot.add_up_with(self._own_votes(), value)

    def gather_in_step(self, value: Any) -> list[Any]:
        """Returns every rank's value. It must be called in every step, or none."""
        return self._ballot.gather_with(self._own_votes(), value)

    def finish(self, step: int, save: Save) -> None:
        """Saves once more, so that a resize while the script stores its result costs no steps."""
        if self._reporter:
            self._reporter.report(1)
        if not self.had_finished:
            self._save(step, save, finished=True)
        if self._ballot.count(self._own_votes(), at_once=True).stop:
            raise SystemExit(STOPPED)

    def seal(
        self,
        path: Path,
        step: int,
        position: dict[str, Any],
        *,
        evaluating: bool = False,
        finished: bool = False,
    ) -> None:
        """Makes a folder that has been written the checkpoint to resume from. Rank 0 calls it."""
        record = {
            "step": step,
            "evaluating": evaluating,
            "finished": finished,
            "position": position,
            "seed": self.seed,
            "ranks": self.group.size,
            "settings": self._settings,
            "switches": self._switches.record(evaluating=evaluating),
        }
        self.checkpoints.seal(path, self._saves + 1, record)
        self.checkpoints.remove_older(self._saves + 1, finished=finished)

    def count_save(self) -> None:
        """Every rank calls it after a save. None may exit before rank 0 has sealed that."""
        self.group.wait_for_all()
        self._saves += 1
        self._saved_at = time.monotonic()

    def _own_votes(self) -> Votes:
        return Votes(self._stop.received, time.monotonic() - self._saved_at >= self._save_every)

    def _save(
        self, step: int, save: Save, *, evaluating: bool = False, finished: bool = False
    ) -> None:
        path = self.checkpoints.new_folder(self._saves + 1)
        if self.group.rank == 0:
            shutil.rmtree(path, ignore_errors=True)
            path.mkdir(parents=True)
        with randomness.preserved():
            position = save(path)
        if self.group.rank == 0:
            self.seal(path, step, position, evaluating=evaluating, finished=finished)
        self.count_save()
        self._saved_place = (step, evaluating)

    def _check_settings(self) -> None:
        every_rank = self.group.gather(self._settings)
        for rank, theirs in enumerate(every_rank):
            if change := difference(every_rank[0], theirs):
                raise RefusedError(f"Between rank 0 and rank {rank}, {change}")
        if self.resumed and (change := difference(self.resumed.record["settings"], self._settings)):
            raise RefusedError(
                f"Since {self.resumed.path} was saved, {change} For a new training, use "
                f"another folder than {self.checkpoints.folder}, or empty it."
            )

    def _introduction(self, batches: Batches) -> str:
        ranks = f"{self.group.size} rank{'s' * (self.group.size != 1)}"
        if self.resumed is None:
            return (
                f"starting on {ranks}; a step is {batches.global_batch} samples, "
                f"in micro-batches of {batches.micro_batch}"
            )
        if self.had_finished:
            return (
                f"this training has already finished, so its result is loaded from "
                f"{self.resumed.path}. To train again, empty {self.checkpoints.folder}"
            )
        before = self.resumed.record["ranks"]
        resized = f", resized from {before}" * (before != self.group.size)
        return f"resuming after step {self.first_step} on {ranks}{resized}"
