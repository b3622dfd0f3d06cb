"""Finds the annotations under hesrpt.io/ that mean nothing on a labelled workload.

They are likely to be typos, so the job gets a warning that names them. It is still managed.
"""

from hesrpt.backends.kube.client.resources import Json
from hesrpt.model.errors import quoted
from hesrpt.model.manifest import GROUP
from hesrpt.model.reasons import Problem, Reason

_WIDTH = ("replicas", "min-replicas", "max-replicas", "step", "parkable")
_POOLS = ("pools", "speeds")
_OF_SOME_KINDS = ("elastic", "replica-range", "worker-group")
_WRITTEN_BY_HESRPT = (
    "route",
    "queued-at",
    "retries",
    "crashed-pods",
    "submission",
    "job",
    "own-deadline",
)
_KNOWN = {f"{GROUP}/{name}" for name in (*_WIDTH, *_POOLS, *_OF_SOME_KINDS, *_WRITTEN_BY_HESRPT)}
_MOST_NAMED = 5


def unknown_annotations(item: Json) -> Problem | None:
    keys = item["metadata"].get("annotations") or ()
    unknown = sorted(key for key in keys if key.startswith(f"{GROUP}/") and key not in _KNOWN)
    if not unknown:
        return None
    named = ", ".join(quoted(key, 80) for key in unknown[:_MOST_NAMED])
    more = ", and others" if len(unknown) > _MOST_NAMED else ""
    message = (
        f"Its workload has annotations that are unknown, and so ignored: {named}{more}. Correct or "
        "remove them. A size is given with `hesrpt edit --size`."
    )
    return Problem(Reason.INVALID_ANNOTATION, message)
