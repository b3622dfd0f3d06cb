"""How a workload has ended, when sidecars keep its pods running.

A controller sees a pod end only when all the pod's containers have. A sidecar that runs on after
the program has exited therefore keeps the workload unfinished, and its room taken, for ever. This
module works out the outcome from the exit codes of the job's own containers.
"""

from collections.abc import Sequence

from hesrpt.backends.kube.kinds.base import Scaling, index_of
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.control.snapshot import Outcome
from hesrpt.model.reasons import Reason


def unseen_outcome(
    scaling: Scaling, workers: Sequence[Pod], leaders: Sequence[Pod]
) -> Outcome | None:
    """What the workload's controller would conclude if these pods ended, but with no retries."""
    if ended := [pod for pod in leaders if pod.exit]:
        return _as_told_by(ended)
    if not (ended := [pod for pod in workers if pod.exit]):
        return None
    succeeded = [pod for pod in ended if pod.exit and not pod.exit.code]
    first = [pod for pod in succeeded if index_of(pod, scaling.indexing) == 0]
    if first and scaling.ends_with_index_0:
        return _as_told_by(first)
    if any(pod.node and not pod.exit for pod in workers):
        return None
    is_work_queue = not (scaling.shards or scaling.indexing)
    outcome = _as_told_by(succeeded if succeeded and is_work_queue else ended)
    if outcome.succeeded and scaling.shards and len(ended) < scaling.limits.shards_left:
        cause = f"{outcome.cause} Until then its Job cannot go on to its other completions."
        return outcome._replace(succeeded=False, cause=cause)
    # In a workload with a head pod, only that pod can say that all went well.
    return None if outcome.succeeded and scaling.leader else outcome


def _as_told_by(pods: Sequence[Pod]) -> Outcome:
    """The outcome that these pods' exits show, which is a failure if any pod has failed."""
    exits = {pod.name: (pod.exit, pod.trouble) for pod in pods if pod.exit and pod.trouble}
    exit_, trouble = exits[min(exits, key=lambda name: (not exits[name][0].code, name))]
    time = max((each.time for each, _ in exits.values() if each.time), default=None)
    return Outcome(not exit_.code, time, f"{Reason.SIDECAR_RUNNING}: {trouble.message}")
