"""Finds out why a workload has fewer pods than its count.

The answer is in the workload's Events and failed pods, which are too many for the operator to
watch. So a background thread lists them for one workload at a time, and only while that workload is
short of pods. The latest clue is taken as the reason, and a new reason wakes the cycle.
"""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from operator import itemgetter

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import EVENTS, PODS, Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.backends.kube.kinds.base import Scaling, Workload, pods_refused
from hesrpt.backends.kube.observe.poller import Poller
from hesrpt.backends.kube.records.pod_failures import failed_at, lost_pods, why_it_failed
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.control.settings import REPLACEMENT_TIMEOUT
from hesrpt.model.durations import MINUTE
from hesrpt.model.reasons import Problem

log = logging.getLogger(__name__)

# The delay before each look doubles from the first of these to the second. Pods usually come before
# the first look.
_FIRST_DELAY, _LONGEST_DELAY = 2.0, MINUTE
_GAP_BETWEEN_LOOKS = 0.1
# An older Event or failure does not explain why a pod is missing now.
_TELLS_FOR = REPLACEMENT_TIMEOUT + 4 * MINUTE
# Kubernetes' controllers say FailedCreate, Kubeflow's FailedCreatePod, Ray's FailedToCreate...Pod.
_FAILED_CREATE = re.compile(r"FailedCreate(Pod)?|FailedToCreate\w*Pod")
_REMOVED = lost_pods("Pods were evicted, preempted or deleted.")


@dataclass(slots=True)
class _Case:
    workload: Workload
    failed_pods: int
    failure_counted_at: float = -math.inf
    disrupted_at: float = -math.inf
    """When a pod of the workload was last seen evicted or preempted. Such pods leave no object."""
    delay: float = _FIRST_DELAY
    answer: Problem | None = None


class MissingPods:
    """The cycle calls `why`, which never blocks. `on_answer` is called when an answer changes."""

    def __init__(self, api: Api, on_answer: Callable[[], None]) -> None:
        self._api = api.quietly()
        self._on_answer = on_answer
        self._cases: dict[str, _Case] = {}
        self._short: dict[str, _Case] = {}
        self._answered: set[str] = set()
        self._lock = threading.Lock()
        self._poller = Poller("missing pods", self.look_into, _GAP_BETWEEN_LOOKS)
        self.start, self.close = self._poller.start, self._poller.close

    def why(self, job_uid: str, workload: Workload, pods: Sequence[Pod]) -> Problem | None:
        """Why pods are missing. None if no pod is missing, or until the reason is known."""
        scaling, now = workload.scaling, time.time()
        assert scaling is not None
        with self._lock:
            case = self._cases.get(job_uid)
            if case is None or case.workload.uid != workload.uid:
                self._short.pop(job_uid, None)
                case = self._cases[job_uid] = _Case(workload, scaling.failed_pods)
            if scaling.failed_pods > case.failed_pods:
                case.failure_counted_at = now
            if any(pod.is_disrupted for pod in pods):
                case.disrupted_at = now
            case.workload, case.failed_pods = workload, scaling.failed_pods
            # No search is needed if the workload's own status gives the reason.
            if scaling.trouble or not _is_short(scaling, pods):
                if self._short.pop(job_uid, None):
                    self._poller.cancel(job_uid)
                case.answer = None
            elif job_uid not in self._short:
                self._short[job_uid], case.delay = case, _FIRST_DELAY
                self._poller.schedule(job_uid, _FIRST_DELAY)
            return case.answer

    def take_answered(self) -> set[str]:
        """The uids of the jobs whose answer has changed since the last call."""
        with self._lock:
            answered, self._answered = self._answered, set()
        return answered

    def forget(self, job_uid: str) -> None:
        with self._lock:
            self._cases.pop(job_uid, None)
            self._short.pop(job_uid, None)

    def look_into(self, job_uid: str) -> float | None:
        """Returns the delay until the next look, if the job is still short of pods."""
        if (case := self._short.get(job_uid)) is None:
            return None
        case.delay = min(2 * case.delay, _LONGEST_DELAY)
        try:
            self._note(job_uid, case, self._find_out(case))
        except ApiError as error:
            log.debug("cannot tell why pods are missing", extra={"error": str(error)})
        except Exception:
            log.exception("cannot tell why pods are missing")
        return case.delay

    def _note(self, job_uid: str, case: _Case, answer: Problem | None) -> None:
        with self._lock:
            if self._short.get(job_uid) is not case or answer == case.answer:
                return
            case.answer = answer
            self._answered.add(job_uid)
        self._on_answer()

    def _find_out(self, case: _Case) -> Problem | None:
        """The latest thing that happened is the reason."""
        since = time.time() - _TELLS_FOR
        failures = [each for each in self._failures(case.workload) if each[0] > since]
        if not failures:
            failures.append((case.failure_counted_at, _REMOVED))
        clues = [*self._refusals(case.workload), *failures, (case.disrupted_at, _REMOVED)]
        happened_at, problem = max(clues, key=itemgetter(0))
        return problem if happened_at > since else None

    def _refusals(self, workload: Workload) -> Iterator[tuple[float, Problem]]:
        uid = (workload.scaling and workload.scaling.pod_maker) or workload.uid
        query = {"fieldSelector": f"involvedObject.uid={uid},type=Warning"}
        try:
            for event in self._items(EVENTS.path(workload.namespace), query):
                if _FAILED_CREATE.fullmatch(event.get("reason", "")):
                    yield _last_seen(event), pods_refused(event.get("message", ""))
        except ApiError as error:
            # The right to list Events is optional.
            if error.status != HTTPStatus.FORBIDDEN:
                raise

    def _failures(self, workload: Workload) -> Iterator[tuple[float, Problem]]:
        scaling = workload.scaling
        if not (workload.kind.delays_replacements and scaling and scaling.selector):
            return
        query = {
            "labelSelector": scaling.selector.to_string(),
            "fieldSelector": "status.phase=Failed",
            # Lets the API server answer from its cache.
            "resourceVersion": "0",
        }
        declared = scaling.template.containers if scaling.template else None
        for pod in self._items(PODS.path(workload.namespace), query):
            # A pod that a shrink has removed also fails, on its way out.
            if "deletionTimestamp" not in pod["metadata"]:
                yield failed_at(pod), why_it_failed(pod, declared)

    def _items(self, path: str, query: dict[str, str]) -> Iterator[Json]:
        return (item for page in self._api.pages(path, query) for item in page.get("items") or ())


def _is_short(scaling: Scaling, pods: Sequence[Pod]) -> bool:
    if scaling.draining or scaling.awaits_admission:
        return False
    wanted = min(scaling.replicas, scaling.limits.shards_left) * scaling.pods_per_replica
    return sum(not pod.terminating for pod in pods) < wanted


def _last_seen(event: Json) -> float:
    stamp = (event.get("series") or {}).get("lastObservedTime") or event.get("lastTimestamp")
    return parse_time(stamp or event["metadata"]["creationTimestamp"])
