"""Expands a grid or a list of parameters into the requests of one family of jobs.

Run number N of the sweep NAME is the job NAME-N. Each {KEY} in its command, its variables and its
size is replaced by its value of that parameter. A value is only ever text within one word: it is
not split, nor searched for further placeholders, nor expanded by the kubelet.
"""

import itertools
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.manifests.program import CHECKPOINTS_PATH
from hesrpt.backends.kube.manifests.workdir import Workdir
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.client.labels import LABEL_VALUE
from hesrpt.client.options import as_text
from hesrpt.client.request import JobRequest, request_of
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import GROUP

PARAMETERS_ANNOTATION = f"{GROUP}/parameters"
"""A run's parameters, as JSON. Each that can be a label's value is a label too."""
PARAMETER_LABEL_PREFIX = f"parameter.{GROUP}/"
MOST_RUNS = 500

_KEY = re.compile(r"[A-Za-z]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?")
# ${KEY} is a shell's variable, and is left alone.
_PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}]+)\}")


def parameters_of(
    grid: Mapping[str, Iterable[object]] | None, runs: Iterable[Mapping[str, object]] | None
) -> list[dict[str, str]]:
    """Each of the runs with each combination of the grid, whose last key changes fastest."""
    if grid is None and runs is None:
        raise InputError("a sweep needs a grid, or a list of runs")
    if not isinstance(grid or {}, Mapping):
        raise InputError('grid: pass the values of each parameter, as in {"lr": [0.1, 0.01]}')
    axes = {key: _values_of(key, values) for key, values in (grid or {}).items()}
    listed = [{}] if runs is None else list(itertools.islice(runs, MOST_RUNS + 1))
    if not listed or not all(isinstance(run, Mapping) for run in listed):
        raise InputError('runs: pass the parameters of each run, as in [{"lr": 0.1}]')
    for number, run in enumerate(listed):
        if differing := sorted(map(str, run.keys() ^ listed[0].keys())):
            raise InputError(f"runs 0 and {number} differ: only one has {quoted(differing[0])}")
    for key in (*listed[0], *axes):
        if not (isinstance(key, str) and _KEY.fullmatch(key)):
            raise InputError(
                f"{quoted(key)} is not a name for a parameter: use up to 63 letters, digits, -, _ "
                "and ., starting with a letter"
            )
        if key in axes and key in listed[0]:
            raise InputError(f"the parameter {key} is in both the grid and the runs")
    if len(listed) * math.prod(map(len, axes.values())) > MOST_RUNS:
        raise InputError(f"a sweep may have at most {MOST_RUNS} runs; split it into several")
    return [
        {key: as_text(value) for key, value in run.items()} | dict(zip(axes, values, strict=True))
        for run in listed
        for values in itertools.product(*axes.values())
    ]


def _values_of(key: str, values: Iterable[object]) -> list[str]:
    is_a_list = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    texts = list(map(as_text, itertools.islice(values, MOST_RUNS + 1))) if is_a_list else []
    if not texts:
        raise InputError(f"grid: {quoted(key)} needs a list of values, not {quoted(values)}")
    return texts


def sweep_requests(
    name: str,
    options: Mapping[str, Any],
    workdir: Workdir | None,
    parameters: Sequence[Mapping[str, str]],
    warn: Callable[[str], None],
) -> list[JobRequest]:
    if options["target"]:
        raise InputError("--target adopts one workload, so it cannot be a sweep")
    texts = [*(options["command"] or ()), *(options["env"] or ()), options["size"] or ""]
    used = {key for text in texts for key in _PLACEHOLDER.findall(text)}
    if unused := [key for key in parameters[0] if key not in used]:
        raise InputError(
            f"no run would use the parameter {unused[0]}: write {{{unused[0]}}} in the command, "
            "or in the value of an --env"
        )
    for word in sorted(filter(_KEY.fullmatch, used - parameters[0].keys())):
        if meant := get_close_matches(word, parameters[0], 1, cutoff=0.75):
            warn(f"{{{word}}} is not a parameter, and stays as it is. Was {{{meant[0]}}} meant?")
    shared = {**options, "family": options["family"] or name}
    digits = len(str(len(parameters) - 1))
    return [
        _request(f"{name}-{number:0{digits}}", shared, workdir, values)
        for number, values in enumerate(parameters)
    ]


def _request(
    name: str, options: Mapping[str, Any], workdir: Workdir | None, values: Mapping[str, str]
) -> JobRequest:
    # In a command or a variable, the kubelet expands $(NAME), and reads $$ as one $.
    escaped = {key: value.replace("$", "$$") for key, value in values.items()}
    own = {
        "command": [_filled_in(word, escaped) for word in options["command"] or ()],
        "env": [_filled_in(pair, escaped) for pair in options["env"] or ()],
        "size": options["size"] and _filled_in(options["size"], values),
    }
    request = request_of(name, {**options, **own}, workdir)
    # The runs share one script, and must not resume from each other's checkpoints.
    own_path = CHECKPOINTS_PATH if options["checkpoints"] else ""
    mounts = [
        mount._replace(sub_path=name) if mount.path == own_path else mount
        for mount in request.program.mounts
    ]
    labels = {
        PARAMETER_LABEL_PREFIX + key: value
        for key, value in values.items()
        if LABEL_VALUE.fullmatch(value)
    }
    return replace(
        request,
        program=replace(request.program, mounts=mounts),
        labels={**request.labels, **labels},
        annotations={**request.annotations, PARAMETERS_ANNOTATION: json.dumps(dict(values))},
    )


def parameters_in(malleable_job: Json) -> dict[str, str]:
    """Empty for a job of no sweep, and for an annotation that someone has spoilt."""
    try:
        values = json.loads(annotation(malleable_job, PARAMETERS_ANNOTATION) or "{}")
    except (ValueError, RecursionError):
        return {}
    return {key: str(value) for key, value in values.items()} if isinstance(values, dict) else {}


def _filled_in(text: str, values: Mapping[str, str]) -> str:
    """Braces around anything but a parameter stay, as those of JSON or awk must."""
    return _PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), text)
