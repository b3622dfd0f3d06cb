"""Which jobs a call or a command is about: some by name, or all with certain labels."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, Json
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.user.errors import JobNotFoundError
from hesrpt.client.labels import requirements_in
from hesrpt.client.submit_flags import check_family
from hesrpt.client.sweeps import parameters_in
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import FAMILY_LABEL
from hesrpt.model.selectors import Requirement, Selector


class ListedJob(NamedTuple):
    """A MalleableJob, with what users see of it and the operator does not keep."""

    job: MalleableJob
    labels: dict[str, str]
    parameters: dict[str, str]


def on_its_present_run(job: MalleableJob) -> MalleableJob:
    """Just after a rerun, the status is still the last run's. The new run has none yet."""
    status, replaced = job.status, job.declaration.replaced_target
    is_stale = status is not None and status.phase.is_final and status.target_uid == replaced
    return replace(job, status=None) if replaced and is_stale else job


def read_listed_job(item: Json, previous: ListedJob | None = None) -> ListedJob:
    job = read_malleable_job(item, previous.job if previous else None)
    return ListedJob(on_its_present_run(job), dict(labels_of(item)), parameters_in(item))


@dataclass(frozen=True)
class Selection:
    """With neither names nor a selector it is every job."""

    names: Sequence[str] = ()
    selector: str = ""

    @classmethod
    def of(cls, names: Sequence[str], selector: str | None, family: str | None) -> Self:
        requirements = () if selector is None else requirements_in("--selector", selector)
        check_family(family)
        if family:
            requirements += (Requirement(FAMILY_LABEL, "In", (family,)),)
        if names and requirements:
            raise InputError("pass the names of jobs, or --selector or --family, but not both")
        if wrong := [name for name in names if not isinstance(name, str)]:
            raise InputError(f"{quoted(wrong[0])} is not a name; pass each job's name by itself")
        return cls(tuple(dict.fromkeys(names)), Selector(requirements).to_string())

    def names_in(self, api: Api, namespace: str) -> list[str]:
        """For acting on jobs, so it is never all of them by default, nor none in silence."""
        if self.names:
            return list(self.names)
        if not self.selector:
            raise InputError("pass the name of a job, or --selector or --family")
        pages = api.pages(MALLEABLE_JOBS.path(namespace), {"labelSelector": self.selector})
        if names := [item["metadata"]["name"] for page in pages for item in page["items"] or ()]:
            return names
        raise JobNotFoundError(f"no MalleableJob in namespace {namespace} has {self.selector}")


class SelectedJobs:
    """The selected jobs of a namespace, or with None of all. `informer.start` keeps them fresh."""

    def __init__(self, api: Api, namespace: str | None, selection: Selection) -> None:
        self.changed = threading.Event()
        self.where = f"in namespace {namespace}" if namespace else "in any namespace"
        self._names = set(selection.names)
        query = {"labelSelector": selection.selector} if selection.selector else None
        self.informer = Informer(
            api, MALLEABLE_JOBS, read_listed_job, lambda *_: self.changed.set(), namespace, query
        )
        self.informer.load()
        found = {name for _, name in self.informer.records()}
        if missing := [name for name in selection.names if name not in found]:
            raise JobNotFoundError(f"there is no MalleableJob {quoted(missing[0])} {self.where}")

    def jobs(self) -> list[ListedJob]:
        """By namespace and name."""
        records = self.informer.records()
        return [records[key] for key in sorted(records) if not self._names or key[1] in self._names]
