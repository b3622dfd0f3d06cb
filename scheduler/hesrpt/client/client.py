"""`hesrpt.Client`, which does from Python what the commands do, and the handles that it returns.

A method checks its arguments, finds the jobs that they name, and leaves the work to a module of its
own. The commands call these same methods. A handle holds only a name, so it is never out of date.
"""

from __future__ import annotations

import builtins
import logging
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.backends.kube.manifests.workdir import Workdir
from hesrpt.backends.kube.user.cancelling import cancel_job
from hesrpt.backends.kube.user.lookups import get_job, get_job_object
from hesrpt.backends.kube.user.user_rights import TO_READ_USAGE, lacking
from hesrpt.client import submit_flags
from hesrpt.client.changes import edit_job, set_paused
from hesrpt.client.connection import Connection
from hesrpt.client.durations import duration_flag
from hesrpt.client.ending import Ending
from hesrpt.client.job_logs import JobLogs
from hesrpt.client.job_state import JobState
from hesrpt.client.options import Duration, SubmitOptions, as_text, checked
from hesrpt.client.request import request_of
from hesrpt.client.rerun import rerun_job
from hesrpt.client.selection import SelectedJobs, Selection, read_listed_job
from hesrpt.client.snapshot import snapshot_of
from hesrpt.client.submission import Submitter
from hesrpt.client.sweeps import parameters_of, sweep_requests
from hesrpt.client.usage import Moment, UsageQuery, UsageReport
from hesrpt.client.waiting import JobFailedError, wait_for
from hesrpt.model.errors import ClusterError, InputError
from hesrpt.model.manifest import FAMILY_LABEL

log = logging.getLogger("hesrpt")


class Client:
    """Submits and manages the jobs of one namespace, with its user's own rights.

    The three arguments default as kubectl's flags do. Nothing is read until the first call.
    `on_warning` hears what a command would print to stderr, and `on_change` a line for each thing
    that is paused, deleted or the like. By default both go to the logger `hesrpt`.

    Bad input raises InputError, and a cluster that cannot be used ClusterError. A method that
    takes `*names` takes a label `selector` or a `family` in their place. It goes on past a job
    that it cannot act on, and raises at the end.
    """

    def __init__(
        self,
        kubeconfig: str | os.PathLike[str] | None = None,
        context: str | None = None,
        namespace: str | None = None,
        *,
        scale_kinds: Sequence[str] = (),
        on_warning: Callable[[str], None] = log.warning,
        on_change: Callable[[str], None] = log.info,
    ) -> None:
        self._connection = Connection(Path(kubeconfig) if kubeconfig else None, context, namespace)
        self._scale_kinds = builtins.list(scale_kinds)
        self._warn, self._tell = on_warning, on_change

    @property
    def namespace(self) -> str:
        return self._connection.namespace

    def submit(self, name: str, **options: Unpack[SubmitOptions]) -> Job:
        """Creates a job, or with `target` adopts a workload. The keywords are submit's flags."""
        given = checked(options)
        request = request_of(name, given, self._workdir(name, given))
        if given["target"]:
            manifests = [self._submitter(given).adopt(request, given["target"])]
        else:
            manifests = self._submitter(given).create([request]).manifests()
        return Job(self, name, manifests=manifests)

    def sweep(
        self,
        name: str,
        grid: Mapping[str, Iterable[object]] | None = None,
        runs: Iterable[Mapping[str, object]] | None = None,
        **options: Unpack[SubmitOptions],
    ) -> Sweep:
        """Creates a job for each of the `runs` and each combination of the `grid`: all, or none.

        {KEY} in `command`, `env` or `size` stands for a run's value of the parameter KEY.
        """
        given, parameters = checked(options), parameters_of(grid, runs)
        requests = sweep_requests(name, given, self._workdir(name, given), parameters, self._warn)
        made = self._submitter(given).create(requests)
        if claim := given["checkpoints"]:
            self._tell(f"Each run has its own folder of claim {claim}, named as the run is.")
        jobs = [
            Job(self, request.name, values, bundle.manifests())
            for request, values, bundle in zip(requests, parameters, made.bundles, strict=True)
        ]
        return Sweep(self, requests[0].labels[FAMILY_LABEL], jobs, made.manifests())

    def job(self, name: str) -> Job:
        """The handle of a job that exists."""
        return Job(self, name, self.status(name).parameters)

    def status(self, name: str) -> JobState:
        with self._connection.api() as api:
            item = get_job_object(api, self.namespace, name)
        return JobState.of(read_listed_job(item), time.time())

    def list(
        self,
        *names: str,
        selector: str | None = None,
        family: str | None = None,
        all_namespaces: bool = False,
    ) -> builtins.list[JobState]:
        """How the jobs stand, by name. With no arguments, every job of the namespace."""
        selection = Selection.of(names, selector, family)
        with self._connection.api() as api:
            selected = SelectedJobs(api, None if all_namespaces else self.namespace, selection)
        return [JobState.of(each, time.time()) for each in selected.jobs()]

    def wait(
        self,
        *names: str,
        selector: str | None = None,
        family: str | None = None,
        timeout: Duration | None = None,
        check: bool = True,
        on_end: Callable[[Ending], None] = lambda ending: None,
    ) -> builtins.list[Ending]:
        """Waits until all of the jobs have ended, and tells `on_end` of each as it does.

        Raises WaitTimeoutError after `timeout`, and with `check` JobFailedError if any failed.
        """
        selection = Selection.of(names, selector, family)
        patience = math.inf if timeout is None else duration_flag("--timeout", as_text(timeout))
        with self._connection.api() as api:
            awaited = selection.names_in(api, self.namespace)
            endings = wait_for(api, self.namespace, awaited, patience, on_end)
        if check and (failures := [each for each in endings if not each.succeeded]):
            raise JobFailedError(failures)
        return endings

    def logs(
        self,
        *names: str,
        selector: str | None = None,
        family: str | None = None,
        all_pods: bool = False,
        tail: int | None = None,
        from_claim: bool | None = None,
    ) -> str:
        """The log so far of each job's first replica, or of the one that made it fail."""
        lines: builtins.list[str] = []
        self.stream_logs(
            *names,
            selector=selector,
            family=family,
            write=lines.append,
            follow=False,
            all_pods=all_pods,
            tail=tail,
            from_claim=from_claim,
        )
        # A byte that is not UTF-8 would otherwise make `print` raise.
        return "".join(lines).encode(errors="surrogateescape").decode(errors="replace")

    def stream_logs(
        self,
        *names: str,
        write: Callable[[str], object],
        selector: str | None = None,
        family: str | None = None,
        follow: bool = True,
        all_pods: bool = False,
        tail: int | None = None,
        from_claim: bool | None = None,
    ) -> None:
        """Calls `write` with each line, through resizes and until the jobs have ended."""
        selection = Selection.of(names, selector, family)
        if tail is not None and tail < 0:
            raise InputError(f"--tail: {tail} is negative")
        if follow and from_claim:
            raise InputError("--follow reads the pods, so it takes no --from-claim")
        with self._connection.api() as api:
            chosen = selection.names_in(api, self.namespace)
            jobs = [get_job(api, self.namespace, name) for name in chosen]
            kinds = catalogue(api, self._scale_kinds)
            logs = JobLogs(api, kinds, write, self._warn, all_pods, tail, from_claim)
            (logs.follow if follow else logs.show)(jobs, names_jobs=len(selection.names) != 1)

    def pause(
        self,
        *names: str,
        selector: str | None = None,
        family: str | None = None,
        force: bool = False,
    ) -> None:
        """Parks the jobs until they are resumed. One that is not parkable needs `force`."""

        def pause(api: Api, name: str) -> None:
            self._tell(set_paused(api, self.namespace, name, paused=True, force=force))

        self._each(Selection.of(names, selector, family), pause)

    def resume(self, *names: str, selector: str | None = None, family: str | None = None) -> None:
        def resume(api: Api, name: str) -> None:
            self._tell(set_paused(api, self.namespace, name, paused=False, force=False))

        self._each(Selection.of(names, selector, family), resume)

    def rerun(
        self,
        *names: str,
        selector: str | None = None,
        family: str | None = None,
        fresh: bool = False,
    ) -> None:
        """Runs jobs that have ended again, with the same code. Of a selector's or a family's jobs,
        only those that failed. With `fresh` they get an empty folder for their checkpoints."""

        def rerun(api: Api, name: str) -> None:
            done = rerun_job(api, self.namespace, name, fresh=fresh, only_if_failed=not names)
            self._tell(done)

        self._each(Selection.of(names, selector, family), rerun)

    def edit(
        self,
        *names: str,
        selector: str | None = None,
        family: str | None = None,
        size: Duration | None = None,
        min_replicas: int | None = None,
        max_replicas: int | None = None,
        step: int | None = None,
        weight: float | None = None,
        time_limit: Duration | None = None,
        resize_cost: Duration | None = None,
        min_run_time: Duration | None = None,
    ) -> None:
        """Changes what the jobs declare, without restarting them."""

        def duration(flag: str, value: Duration | None) -> object:
            return None if value is None else submit_flags.duration(flag, as_text(value))

        fields = {
            "size": duration("--size", size),
            "resizeCost": duration("--resize-cost", resize_cost),
            "minRunTime": duration("--min-run-time", min_run_time),
            "minReplicas": min_replicas,
            "maxReplicas": max_replicas,
            "step": step,
            "weight": weight,
        }
        changes: Json = {key: value for key, value in fields.items() if value is not None}
        if time_limit is not None:
            is_off = as_text(time_limit).lower() == "off"
            changes["timeLimit"] = None if is_off else duration("--time-limit", time_limit)
        if not changes:
            raise InputError("pass what to change, such as --size, --max-replicas or --weight")

        def edit(api: Api, name: str) -> None:
            for warning in edit_job(api, self.namespace, name, changes):
                self._warn(f"{name}: {warning}")
            self._tell(f"{name} edited")

        self._each(Selection.of(names, selector, family), edit)

    def cancel(self, *names: str, selector: str | None = None, family: str | None = None) -> None:
        """Stops the jobs and deletes them, with all that was made for them. Claims are kept."""
        selection = Selection.of(names, selector, family)
        with self._connection.api() as api:
            kinds = catalogue(api, self._scale_kinds)

        def cancel(api: Api, name: str) -> None:
            for line in cancel_job(api, kinds, self.namespace, name):
                self._tell(line)

        self._each(selection, cancel)

    def usage(
        self,
        since: Moment = "7d",
        until: Moment | None = None,
        *,
        by: str | Sequence[str] = "namespace",
        all_namespaces: bool | None = None,
    ) -> UsageReport:
        """What jobs used in a period, those that were deleted too, grouped `by` any of namespace,
        team, user, pool and job. By default it counts the namespace that the client was given,
        or else all namespaces if the user may read all."""
        query = UsageQuery.of(since, until, by, time.time())
        with self._connection.api() as api:
            if all_namespaces is None and not self._connection.chosen_namespace:
                all_namespaces = not lacking(api, TO_READ_USAGE)
                if not all_namespaces:
                    self._warn(
                        f"You may not read all namespaces, so this counts only {self.namespace}. "
                        "-n picks another."
                    )
            return query.report(api, None if all_namespaces else self.namespace, self._warn)

    def _each(self, selection: Selection, act: Callable[[Api, str], None]) -> None:
        """Raises the last job's error, and warns of those before it."""
        failures: builtins.list[Exception] = []
        with self._connection.api() as api:
            for name in selection.names_in(api, self.namespace):
                try:
                    act(api, name)
                except (ApiError, ClusterError, InputError) as error:
                    failures.append(error)
            for failure in failures[:-1]:
                self._warn(f"hesrpt: {failure}")
            if failures:
                raise failures[-1]

    def _workdir(self, name: str, options: Mapping[str, Any]) -> Workdir | None:
        if options["workdir"] is None:
            return None
        snapshot = snapshot_of(options["workdir"], self._warn, options["command"] or ())
        return Workdir.of(name, snapshot.archive, snapshot.paths)

    def _submitter(self, options: Mapping[str, Any]) -> Submitter:
        dry_run, force = bool(options["dry_run"]), bool(options["force"])
        return Submitter(self._connection, self._warn, dry_run, force)


@dataclass(frozen=True)
class Job:
    """A handle on one job. Each method is the Client's of the same name, for this job."""

    client: Client = field(repr=False)
    name: str
    parameters: Mapping[str, str] = field(default_factory=dict, compare=False)
    """Its values in a sweep, as text."""
    manifests: Sequence[Json] = field(default=(), repr=False, compare=False)
    """The objects that `submit` created for it, or in a dry run would have."""

    def status(self) -> JobState:
        return self.client.status(self.name)

    def wait(self, timeout: Duration | None = None, *, check: bool = True) -> Ending:
        return self.client.wait(self.name, timeout=timeout, check=check)[0]

    def logs(
        self, *, all_pods: bool = False, tail: int | None = None, from_claim: bool | None = None
    ) -> str:
        return self.client.logs(self.name, all_pods=all_pods, tail=tail, from_claim=from_claim)

    def pause(self, *, force: bool = False) -> None:
        self.client.pause(self.name, force=force)

    def resume(self) -> None:
        self.client.resume(self.name)

    def edit(self, **changes: Any) -> None:
        self.client.edit(self.name, **changes)

    def rerun(self, *, fresh: bool = False) -> Job:
        """Returns this handle, so that `job.rerun().wait()` waits for the new run."""
        self.client.rerun(self.name, fresh=fresh)
        return self

    def cancel(self) -> None:
        self.client.cancel(self.name)


@dataclass(frozen=True)
class Sweep:
    """The jobs of one sweep, in the order of their parameters. It can be indexed and iterated."""

    client: Client = field(repr=False)
    family: str
    jobs: Sequence[Job]
    manifests: Sequence[Json] = field(default=(), repr=False, compare=False)

    def __iter__(self) -> Iterator[Job]:
        return iter(self.jobs)

    def __len__(self) -> int:
        return len(self.jobs)

    def __getitem__(self, number: int) -> Job:
        return self.jobs[number]

    @property
    def names(self) -> list[str]:
        return [job.name for job in self.jobs]

    def status(self) -> list[JobState]:
        return self.client.list(*self.names)

    def wait(self, timeout: Duration | None = None, *, check: bool = True) -> list[Ending]:
        return self.client.wait(*self.names, timeout=timeout, check=check)

    def cancel(self) -> None:
        self.client.cancel(*self.names)
