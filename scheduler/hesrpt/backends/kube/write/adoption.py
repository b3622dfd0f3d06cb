"""Creates the MalleableJob of each workload that asks for one with the pool label.

After each snapshot, `sync` compares the labelled workloads with the MalleableJobs of the same
names. A missing MalleableJob is created, and one that the workload owns is kept in step with the
label and the annotations. If the name belongs to another workload's job, the labelled workload gets
a warning.
"""

from collections.abc import Callable, Iterable
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.kinds.base import Workload, labelled_pool
from hesrpt.backends.kube.manifests.adopted import malleable_job_for, patch_to_follow
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.widths import HOW_TO_SET_WIDTH, Width
from hesrpt.model.job import TargetRef
from hesrpt.model.manifest import CONSENT_ANNOTATION

_COPIES = (
    "It says nothing of its width, so it gets as many copies of its pod as its share of the pool "
    f"holds, and may be scaled to 0. {HOW_TO_SET_WIDTH}"
)


class Adopter:
    """`warn` tells a workload's owner of a problem, since there is no MalleableJob to show it.

    `warn_of_copies` is for a workload that is adopted, and may get more replicas than was meant.
    """

    def __init__(
        self,
        api: Api,
        jobs: Informer[MalleableJob],
        warn: Callable[[Workload, str], None],
        warn_of_copies: Callable[[Workload, str], None] = lambda workload, message: None,
    ) -> None:
        self._api, self._jobs, self._warn, self._warn_of_copies = api, jobs, warn, warn_of_copies
        self.outbox: Outbox[str, Workload] = Outbox("adoption", self._write, workers=2)
        # By the workload's uid: the state that was last acted on. No state is acted on twice.
        self._handled: dict[str, tuple[object, ...]] = {}

    def sync(self, labelled: Iterable[Workload]) -> None:
        handled: dict[str, tuple[object, ...]] = {}
        for workload in labelled:
            job = self._jobs.get((workload.namespace, workload.name))
            version = job and (job.declaration.id.uid, job.declaration.generation)
            state = (workload.pool, workload.named_pools, workload.width, version)
            known = self._handled.get(workload.uid)
            # The outbox's threads read `_handled`, and may do so before this loop has ended.
            handled[workload.uid] = self._handled[workload.uid] = state
            if known != state:
                self._reconcile(workload, job)
        self._handled = handled

    def _reconcile(self, workload: Workload, job: MalleableJob | None) -> None:
        spec = job.declaration.spec if job else None
        if job is None:
            self.outbox.put(workload.uid, workload)
        elif spec and spec.target and not _names(spec.target, workload):
            self._warn(
                workload,
                f"MalleableJob {workload.name} is for {spec.target}. Write one of another name, "
                f"and name it in the annotation {CONSENT_ANNOTATION}.",
            )
        elif patch_to_follow(workload, job.declaration):
            self.outbox.put(workload.uid, workload)
        elif spec and isinstance(workload.width, Width) and workload.width != Width.of(spec):
            self._warn(
                workload,
                f"The annotations that give its width are ignored, since MalleableJob "
                f"{workload.name} was not made for its label. Delete that, or set its bounds.",
            )

    def _write(self, _uid: str, workload: Workload) -> None:
        job = self._jobs.get((workload.namespace, workload.name))
        try:
            if job is None:
                self._create(workload)
            elif patch := patch_to_follow(workload, job.declaration):
                self._api.patch(MALLEABLE_JOBS.path(workload.namespace, workload.name), patch)
        except ApiError as error:
            if error.status in (HTTPStatus.CONFLICT, HTTPStatus.NOT_FOUND):
                return
            if not error.is_transient:
                self._warn(workload, f"Its MalleableJob cannot be written: {error}")
            # The outbox tries again, for as long as the workload is there and labelled.
            if workload.uid in self._handled:
                raise

    def _create(self, workload: Workload) -> None:
        # `cancel` removes the label and then the MalleableJob, but watches may tell of these in
        # either order. So the label is read afresh, or a cancelled job could be made again.
        item = self._api.find(workload.kind.resource.path(workload.namespace, workload.name))
        if item and item["metadata"]["uid"] == workload.uid and labelled_pool(item):
            self._api.create(MALLEABLE_JOBS.path(workload.namespace), malleable_job_for(workload))
            if workload.width is None and workload.scaling and workload.scaling.runs_copies:
                self._warn_of_copies(workload, _COPIES)


def _names(target: TargetRef, workload: Workload) -> bool:
    resource = workload.kind.resource
    return (target.group, target.kind, target.name) == (
        resource.group,
        resource.kind,
        workload.name,
    )
