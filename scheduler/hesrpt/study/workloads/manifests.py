"""MalleableJobs in a YAML file, as written by hand or by `kubectl get -o yaml`.

Other kinds are passed over, `targetRef` is optional, and an unknown field is an error. Jobs arrive
by `creationTimestamp`, or at 0 if they have none.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import NamedTuple

from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import API_VERSION, GROUP, parse_job_spec
from hesrpt.model.workload import Submission
from hesrpt.study.reading.documents import Document, read_documents
from hesrpt.study.reading.headings import key_of
from hesrpt.study.reading.instants import parse_date
from hesrpt.study.reading.source import MAX_NAME_LENGTH, Source, printable
from hesrpt.study.workloads.defaults import warn_of_defaults

_KIND = "MalleableJob"


class _Job(NamedTuple):
    line: int
    namespace: str
    name: str
    created: float | None
    spec: JobSpec


def read_manifests(source: Source, teams: str | None = None) -> list[Submission]:
    """A job is called NAMESPACE/NAME only where its name alone would not tell it apart."""
    if teams is not None and teams.lower() not in ("namespace", "user"):
        raise source.error("--teams: MalleableJobs can be told apart only by namespace")
    jobs = [_job(source, each) for each in _malleable_jobs(source, read_documents(source))]
    if not jobs:
        raise source.error(f"the file has no object of kind {_KIND}, and no Job that has run")
    lines: dict[tuple[str, str], _Job] = {}
    for job in jobs:
        if (first := lines.setdefault((job.namespace, job.name), job)) is not job:
            cause = f"the name {quoted(job.name)} is also on line {first.line}"
            raise source.error(cause, job.line)
    warn_of_defaults(source, [(job.line, job.spec) for job in jobs])
    uses = Counter(job.name for job in jobs)
    start = min((job.created for job in jobs if job.created is not None), default=0.0)
    return [
        Submission(
            job.name if uses[job.name] == 1 else f"{job.namespace}/{job.name}",
            0.0 if job.created is None else job.created - start,
            job.spec,
            user=job.namespace,
            team="" if teams is None else job.namespace,
        )
        for job in jobs
    ]


def _malleable_jobs(source: Source, documents: Iterable[Document]) -> Iterator[Document]:
    for document in documents:
        value = document.value
        if isinstance(value, list):
            yield from _malleable_jobs(source, map(document.child, range(len(value))))
            continue
        kind = value.get("kind") if isinstance(value, dict) else None
        line = document.line_of(["kind"])
        if not isinstance(kind, str) or not kind:
            raise source.error(f"kind: is required, as in 'kind: {_KIND}'", line)
        if kind == _KIND:
            yield document
        elif kind.endswith("List") and isinstance(value.get("items"), list):
            yield from _malleable_jobs(source, [document.child("items")])
        elif kind == "MalleablePool":
            source.warn("this MalleablePool is not used: the flags describe the pool", line)
        elif _was_meant_as_ours(kind, value.get("apiVersion")):
            raise source.error(f"kind: {quoted(kind)} is not known: is it {_KIND}?", line)


def _was_meant_as_ours(kind: str, api_version: object) -> bool:
    in_our_group = isinstance(api_version, str) and api_version.startswith(f"{GROUP}/")
    return in_our_group or bool(get_close_matches(key_of(kind[:64]), [_KIND.lower()], cutoff=0.85))


def _job(source: Source, document: Document) -> _Job:
    manifest = document.value
    try:
        if manifest.get("apiVersion", API_VERSION) != API_VERSION:
            given = quoted(manifest["apiVersion"])
            raise InputError(f"apiVersion: must be {API_VERSION}, not {given}")
        for key in manifest:
            if key not in ("apiVersion", "kind", "metadata", "spec", "status"):
                raise InputError(f"{str(key)[:64]}: is not a known field; is it under spec?")
        name = _metadata(manifest, "name")
        if not name:
            raise InputError("metadata.name: is required")
        return _Job(
            document.line_of(["metadata", "name"]),
            _metadata(manifest, "namespace") or "default",
            name,
            _created(_metadata(manifest, "creationTimestamp")),
            parse_job_spec(manifest.get("spec"), exact=True),
        )
    except InputError as error:
        field_path = str(error).partition(":")[0].split(".")
        raise source.error(printable(str(error)), document.line_of(field_path)) from None


def _metadata(manifest: dict[str, object], field: str) -> str:
    metadata = manifest.get("metadata")
    value = metadata.get(field) if isinstance(metadata, dict) else None
    if value is None:
        return ""
    if not isinstance(value, str) or len(value) > MAX_NAME_LENGTH:
        cause = f"must be text of at most {MAX_NAME_LENGTH} characters, not {quoted(value)}"
        raise InputError(f"metadata.{field}: {cause}")
    return printable(value)


def _created(timestamp: str) -> float | None:
    try:
        return parse_date(timestamp) if timestamp else None
    except InputError as error:
        raise InputError(f"metadata.creationTimestamp: {error}") from None
