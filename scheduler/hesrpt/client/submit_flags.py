"""Checks the flags of `hesrpt submit`, and turns them into a spec and a program."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from posixpath import normpath
from typing import Any

from hesrpt.backends.kube.client.resources import CLAIMS, Resource
from hesrpt.backends.kube.manifests.kept_logs import is_a_shell_or_python
from hesrpt.backends.kube.manifests.program import CHECKPOINTS_PATH, Mount, Program
from hesrpt.backends.kube.manifests.torchrun import RUNTIME_PATH
from hesrpt.backends.kube.manifests.workdir import ARCHIVE_PATH, WORKDIR_PATH
from hesrpt.client.durations import duration_flag
from hesrpt.client.labels import LABEL_VALUE
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import read_start_timeout
from hesrpt.model.quantities import quantity

_NAME = re.compile(r"[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?")
# It names a Service, and with an index after it, each pod's host.
_TORCHRUN_NAME = re.compile(r"[a-z]([a-z0-9-]{0,55}[a-z0-9])?")
_MOUNT = re.compile(r"(?P<name>[a-z0-9][a-z0-9.-]{0,252})(:(?P<path>/[^:]+)(?P<read_only>:ro)?)?")
# Less is surely a mistake of units, as in `--memory 512` or `512m`.
_LEAST_BYTES = 2**20
# The job that is to have a replica's room may have to wait for all of this time.
_LONGEST_SAVE = 3600.0


def check_name(name: str, *, torchrun: bool) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"{quoted(name)} is not a name: use up to 63 of a-z, 0-9, - and .")
    if torchrun and not _TORCHRUN_NAME.fullmatch(name):
        raise InputError(
            f"{quoted(name)} is not a name for --torchrun: use up to 57 of a-z, 0-9 and -, "
            "starting with a letter"
        )


def check_family(family: str | None) -> None:
    if family is not None and not LABEL_VALUE.fullmatch(family):
        raise InputError(f"--family: {quoted(family)} is not up to 63 letters, digits, -, _ and .")


def check_program(program: Program) -> None:
    if program.queue is not None and not _NAME.fullmatch(program.queue):
        raise InputError(f"--queue: {quoted(program.queue)} is not the name of a LocalQueue")
    if program.torchrun and program.completions:
        raise InputError("--torchrun runs one program on all replicas, so it has no --completions")
    if program.torchrun and not program.command:
        raise InputError("--torchrun needs a script, as in: --torchrun -- train.py")
    if program.torchrun and re.fullmatch(r"(.*/)?(python[0-9.]*|torchrun)", program.command[0]):
        raise InputError(f"--torchrun runs the script itself: leave out {program.command[0]}")
    paths = [mount.path for mount in program.mounts if mount.path]
    if program.workdir:
        _check_workdir(program.workdir.paths, program.command, paths)
        paths += [WORKDIR_PATH, ARCHIVE_PATH]
    paths += [RUNTIME_PATH] * program.torchrun
    paths += ["/dev/shm"] * bool(program.torchrun or program.shared_memory)
    if twice := [path for path, uses in Counter(paths).items() if uses > 1]:
        raise InputError(f"two volumes would be mounted at {quoted(twice[0])}")


def _check_workdir(shipped: frozenset[str], command: Sequence[str], mounted: list[str]) -> None:
    if not command:
        raise InputError("--workdir needs a command, as in: --workdir . -- python train.py")
    for path in mounted:
        if path.startswith(f"{WORKDIR_PATH}/") and path[len(WORKDIR_PATH) + 1 :] in shipped:
            raise InputError(
                f"--workdir would be unpacked over the volume at {quoted(path)}: list that part of "
                "the folder in .hesrptignore, or mount the volume elsewhere"
            )


def keeps_logs(options: Mapping[str, Any]) -> bool:
    """Keeping a log takes a shell, which an image may lack. So it is the default only for a job
    that needs a shell anyway, or whose Python can look for one."""
    asked, command = options["keep_logs"], options["command"]
    is_possible = bool(options["checkpoints"] and command)
    if asked and not is_possible:
        raise InputError("--keep-logs needs --checkpoints CLAIM, and a command")
    if asked is not None or not is_possible:
        return bool(asked)
    return bool(options["workdir"] or options["torchrun"] or is_a_shell_or_python(command[0]))


def bounds(
    replicas: int | None,
    least: int | None,
    most: int | None,
    step: int | None,
    *,
    parkable: bool | None,
) -> dict[str, Any]:
    """The spec's fields for the job's width. None leaves a field at its default."""
    if replicas is not None:
        others = {"--min-replicas": least, "--max-replicas": most, "--step": step}
        if given := [flag for flag, value in others.items() if value is not None]:
            raise InputError(f"--replicas is an exact width, so it takes no {given[0]}")
        least, most, parkable = replicas, replicas, bool(parkable)
    return {
        "minReplicas": least,
        "maxReplicas": most,
        "step": step,
        "parkable": False if parkable is False else None,
    }


def shards(
    completions: int | None, replicas: int | None, *, torchrun: bool, work_queue: bool
) -> int | None:
    """The Job's completions. A plain command of exact width has one for each replica, so that each
    has an index and the job ends only when all have."""
    if work_queue and (torchrun or completions):
        other = "--torchrun" if torchrun else "--completions"
        raise InputError(f"--work-queue and {other} are two ways to share the work: pass one")
    if completions and replicas and completions < replicas:
        raise InputError(f"--replicas: {replicas} is more than its --completions of {completions}")
    return completions or (None if torchrun or work_queue else replicas)


def duration(flag: str, text: str) -> str:
    """As the user wrote it if the CRD takes that form, and otherwise in seconds."""
    seconds = duration_flag(flag, text)
    is_plain = re.fullmatch(r"([0-9]+(\.[0-9]+)?(ms|[smhd]))+", text)
    return text if is_plain else f"{seconds:f}".rstrip("0").rstrip(".") + "s"


def start_timeout(text: str | None) -> str | None:
    if text is None:
        return None
    try:
        seconds = read_start_timeout(text)
    except InputError as error:
        raise InputError(f"--start-timeout: {error}") from None
    # The CRD checks the bounds with CEL's duration(), which knows no days.
    return f"{seconds:g}s" if "d" in text else duration("--start-timeout", text)


def save_time(text: str | None) -> float | None:
    if text is None:
        return None
    if (seconds := duration_flag("--save-time", text)) > _LONGEST_SAVE:
        raise InputError(f"--save-time: {quoted(text)} is over the limit of 1h")
    return seconds


def speedup(p: float | None, amdahl: float | None, points: str | None) -> dict[str, Any]:
    if [p, amdahl, points].count(None) != 2:
        raise InputError("pass one of --p, --amdahl and --points; `hesrpt fit` finds them")
    if points is None:
        return {"amdahl": amdahl} if p is None else {"p": p}
    try:
        pairs = [point.split(":") for point in points.split()]
        return {"points": [{"replicas": int(k), "speedup": float(s)} for k, s in pairs]}
    except ValueError:
        raise InputError(f"--points: {quoted(points)} is not like '2:1.8 4:3.1'") from None


def variables(pairs: Sequence[str]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair[1:]]:
        raise InputError(f"--env: {quoted(wrong[0])} is not KEY=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)


def mounts(flag: str, resource: Resource, values: Sequence[str] | None) -> list[Mount]:
    read = []
    for value in values or ():
        found = _MOUNT.fullmatch(value)
        if not found or (resource == CLAIMS and not found["path"]):
            form = "CLAIM:/PATH[:ro]" if resource == CLAIMS else "NAME[:/PATH]"
            raise InputError(f"{flag}: {quoted(value)} is not {form}")
        path = found["path"] and normpath(found["path"])
        read.append(Mount(resource, found["name"], path, bool(found["read_only"])))
    return read


def checkpoints(claim: str | None) -> list[Mount]:
    if claim is not None and not ((found := _MOUNT.fullmatch(claim)) and not found["path"]):
        raise InputError(f"--checkpoints: {quoted(claim)} is not the name of a claim")
    return [Mount(CLAIMS, claim, CHECKPOINTS_PATH)] if claim else []


def cores(flag: str, text: str | None) -> float | None:
    return _amount(flag, text, least=0.001, example="4 or 500m")


def size_in_bytes(flag: str, text: str | None) -> float | None:
    return _amount(flag, text, least=_LEAST_BYTES, example="512Mi or 16Gi")


def _amount(flag: str, text: str | None, least: float, example: str) -> float | None:
    if text is None:
        return None
    try:
        if (amount := quantity(text)) >= least:
            return amount
    except InputError:
        pass
    raise InputError(f"{flag}: {quoted(text)} is not an amount such as {example}")
