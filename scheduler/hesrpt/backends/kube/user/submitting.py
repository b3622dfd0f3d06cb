"""Creates the objects of `hesrpt submit`, with its user's rights: all of them, or none.

`create_bundles` makes new Jobs, with their helper objects and MalleableJobs. `create_for_target`
makes only a MalleableJob, and gives an existing workload the annotation that consents to it. The
other functions look up what these two need.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http import HTTPStatus

from hesrpt.backends.kube.client import resources
from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, Json, Resource, discovery_path
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.catalogue import BUILT_IN
from hesrpt.backends.kube.manifests.bundle import HELPER_RESOURCES, Bundle
from hesrpt.backends.kube.manifests.job import job_manifest, malleable_job_manifest
from hesrpt.backends.kube.manifests.program import Mount, Program
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.user.all_or_nothing import AllOrNothing
from hesrpt.backends.kube.user.errors import AlreadyExistsError
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import CONSENT_ANNOTATION

__all__ = ["Program", "job_manifest", "malleable_job_manifest"]

# Tells a refusal by a quota or a policy from a lack of rights. Both are answered with 403.
_POLICY = re.compile(r"exceeded quota|denied (the )?request")
_SHORT_NAMES = {"deploy": "deployment", "sts": "statefulset"}
_MADE = (MALLEABLE_JOBS, BatchJob.resource, resources.SECRETS, *HELPER_RESOURCES)
_BY_KIND = {each.kind: each for each in _MADE}


def resource_of(manifest: Json) -> Resource:
    return _BY_KIND[manifest["kind"]]


def built_in_resource(written: str) -> Resource | None:
    wanted = _SHORT_NAMES.get(written.lower(), written.lower())
    for resource in (kind.resource for kind in BUILT_IN):
        names = (resource.kind.lower(), resource.plural)
        if wanted in (*names, *(f"{name}.{resource.group}" for name in names)):
            return resource
    return None


def discovered_resource(api: Api, written: str) -> Resource:
    """The resource that is written in kubectl's full form, such as replicasets.v1.apps."""
    name, _, rest = written.lower().partition(".")
    version, _, group = rest.partition(".")
    with suppress(ApiError):
        for each in api.get(discovery_path(f"{group}/{version}"))["resources"] if group else ():
            if "/" not in each["name"] and name in (each["name"], each["kind"].lower()):
                return Resource(f"{group}/{version}", each["name"], each["kind"])
    known = ", ".join(kind.resource.kind.lower() for kind in BUILT_IN)
    raise InputError(f"--target: {quoted(written)} is not one of {known}, or a KIND.VERSION.GROUP")


def may_grant_reporting(api: Api, namespace: str, job: str, *, new_account: bool) -> bool:
    """Whether the user may give the job a Role. Users can grant only rights that they have."""
    needs = [
        ("create", resources.ROLES, ""),
        ("create", resources.ROLE_BINDINGS, ""),
        ("patch", MALLEABLE_JOBS, job),
    ]
    if new_account:
        needs.append(("create", resources.SERVICE_ACCOUNTS, ""))

    def may(verb: str, resource: Resource, name: str) -> bool:
        where = {"group": resource.group, "resource": resource.plural, "namespace": namespace}
        spec = {"resourceAttributes": {"verb": verb, "name": name, **where}}
        review = api.create(resources.OWN_ACCESS_REVIEWS.path(), {"spec": spec})
        return bool(review["status"].get("allowed"))

    return all(may(*need) for need in needs)


def default_pull_secrets(api: Api, namespace: str) -> list[Json]:
    with suppress(ApiError):
        account = api.get(resources.SERVICE_ACCOUNTS.path(namespace, "default"))
        return list(account.get("imagePullSecrets", ()))
    return []


def check_references(api: Api, namespace: str, program: Program) -> Iterator[str]:
    """Raises if an object that the pods need is missing, as they would wait for ever.

    Yields a warning for each PersistentVolumeClaim that only one node or pod can mount.
    """
    needed = list(program.mounts)
    if program.service_account:
        needed.append(Mount(resources.SERVICE_ACCOUNTS, program.service_account))
    for resource, name in dict.fromkeys(each[:2] for each in needed):
        try:
            item = api.find(resource.path(namespace, name))
        except ApiError as error:
            if error.status != HTTPStatus.FORBIDDEN:
                raise
            continue
        if item is None:
            raise InputError(f"there is no {resource.kind} {quoted(name)} in namespace {namespace}")
        modes = set(item["spec"]["accessModes"]) if resource == resources.CLAIMS else None
        if modes and not modes & {"ReadWriteMany", "ReadOnlyMany"}:
            one = "node" if "ReadWriteOnce" in modes else "pod"
            yield f"Claim {name} can be mounted by one {one} at a time, so the job stays within it."


def create_bundles(
    api: Api, namespace: str, bundles: Sequence[Bundle], shared: Sequence[Json] = ()
) -> None:
    """The MalleableJobs come last, since the operator starts pods as soon as one exists.

    All of the jobs own the first of the `shared` objects, which owns the others. So those are
    deleted with the last job.
    """
    with AllOrNothing(api, namespace) as attempt, as_input_errors():

        def create_owned(manifests: Sequence[Json], *owners: Json) -> list[Json]:
            owned = (
                each | {"metadata": each["metadata"] | owned_by(*owners)} for each in manifests
            )
            return [attempt.create(resource_of(each), each) for each in owned]

        def hand_over(manifest: Json, *owners: Json) -> None:
            path = resource_of(manifest).path(namespace, manifest["metadata"]["name"])
            api.patch(path, {"metadata": owned_by(*owners)})

        jobs, malleable_jobs = [], []
        for bundle in bundles:
            jobs.append(attempt.create(BatchJob.resource, bundle.job))
            create_owned(bundle.helpers, jobs[-1])
        first_shared = create_owned(shared[:1], *jobs)
        create_owned(shared[1:], *first_shared)
        for bundle in bundles:
            malleable_jobs.append(attempt.create(MALLEABLE_JOBS, bundle.malleable_job))
            hand_over(bundle.job, malleable_jobs[-1])
        for each in first_shared:
            hand_over(each, *malleable_jobs)


def owned_by(*owners: Json) -> Json:
    """The metadata that has an object deleted once all of these are gone."""
    references = [
        {key: owner[key] for key in ("apiVersion", "kind")}
        | {key: owner["metadata"][key] for key in ("name", "uid")}
        for owner in owners
    ]
    return {"ownerReferences": references}


def create_for_target(api: Api, namespace: str, malleable_job: Json, resource: Resource) -> None:
    name, target = malleable_job["metadata"]["name"], malleable_job["spec"]["targetRef"]["name"]
    path = resource.path(namespace, target)
    try:
        owner = annotation(api.get(path), CONSENT_ANNOTATION)
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        raise InputError(f"there is no {resource.kind}/{target} in namespace {namespace}") from None
    if owner not in (None, name):
        raise InputError(
            f"{resource.kind}/{target} consents to MalleableJob {quoted(owner)}; "
            f"remove its {CONSENT_ANNOTATION} annotation first"
        )

    def set_consent(to: str | None) -> None:
        api.patch(path, {"metadata": {"annotations": {CONSENT_ANNOTATION: to}}})

    def withdraw_consent() -> None:
        # If the server refused to set the annotation, it would refuse to remove it too.
        if annotation(api.find(path) or {"metadata": {}}, CONSENT_ANNOTATION) == name:
            set_consent(None)

    with AllOrNothing(api, namespace) as attempt, as_input_errors():
        if owner is None:
            by_hand = f"annotate {resource.reference(target)} {CONSENT_ANNOTATION}-"
            attempt.on_failure(withdraw_consent, by_hand)
            set_consent(name)
        attempt.create(MALLEABLE_JOBS, malleable_job)


def dry_run(api: Api, namespace: str, manifest: Json) -> Json | None:
    """The object as the server would store it. None if a webhook rules out dry runs."""
    with as_input_errors():
        try:
            return api.create(resource_of(manifest).path(namespace), manifest, {"dryRun": "All"})
        except ApiError as error:
            if not error.forbids_dry_run:
                raise
            return None


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Turns the server's refusal of what an object says into an InputError."""
    try:
        yield
    except ApiError as error:
        if error.status == HTTPStatus.CONFLICT and "already exists" in error.words:
            raise AlreadyExistsError(error.words) from None
        wrong = (HTTPStatus.CONFLICT, HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.NOT_FOUND)
        is_policy = error.status == HTTPStatus.FORBIDDEN and _POLICY.search(error.words)
        if error.status in wrong or is_policy:
            raise InputError(error.words) from None
        raise
