"""`hesrpt submit`."""

import re
from typing import Annotated, Any

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace
from hesrpt.cli.options import Format, duration_flag
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import DEFAULT_POOL

_NAME = re.compile(r"[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?")
_NEW, _SHAPE = "A new Job", "How it scales"


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def submit(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    size: Annotated[str, _option(_SHAPE, "Its run time on one replica.", metavar="D")],
    command: Annotated[list[str] | None, typer.Argument(metavar="[-- COMMAND...]")] = None,
    image: Annotated[str | None, _option(_NEW, "The image that each replica runs.")] = None,
    env: Annotated[list[str] | None, _option(_NEW, "A variable.", metavar="KEY=VALUE")] = None,
    service_account: Annotated[str | None, _option(_NEW, "Its pods' ServiceAccount.")] = None,
    completions: Annotated[
        int | None, _option(_NEW, "Run this many indexed shards. Default: a work queue.", min=1)
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="KIND/NAME", help="Adopt this workload instead.")
    ] = None,
    p: Annotated[float | None, _option(_SHAPE, "Its speedup is replicas^p.", "--p")] = None,
    amdahl: Annotated[float | None, _option(_SHAPE, "Or its parallel fraction.")] = None,
    points: Annotated[str | None, _option(_SHAPE, "Or speedups, as '2:1.8 4:3.1'.")] = None,
    min_replicas: Annotated[int | None, _option(_SHAPE, "The fewest it can run on.")] = None,
    max_replicas: Annotated[int | None, _option(_SHAPE, "The most it can use.")] = None,
    step: Annotated[int | None, _option(_SHAPE, "The gap between its counts.")] = None,
    resize_cost: Annotated[str | None, _option(_SHAPE, "A resize's pause.", metavar="D")] = None,
    parkable: Annotated[bool, _option(_SHAPE, "Whether it can resume from 0 replicas.")] = True,
    end_at_size: Annotated[
        bool, _option(_SHAPE, "End a kind that never ends at its size.", "--end-at-size")
    ] = False,
    weight: Annotated[float | None, typer.Option(help="How much its waiting counts.")] = None,
    pool: Annotated[str, typer.Option(help="The MalleablePool to run in.")] = DEFAULT_POOL,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the YAML.")] = False,
    output: Annotated[
        Format | None, typer.Option("--output", "-o", help="Print the objects like this.")
    ] = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Create a Job and its MalleableJob, or adopt a workload that exists."""
    from hesrpt.backends.kube.submitting import Program
    from hesrpt.cli.cluster.submission import Submission
    from hesrpt.model.manifest import parse_job_spec

    if not _NAME.fullmatch(name):
        raise InputError(f"{quoted(name)} is not a name: use up to 63 of a-z, 0-9, - and .")
    if target and (image or command or env or service_account or completions):
        raise InputError("--target adopts a workload as it is, so it takes no image or command")
    if not (target or image):
        raise InputError("pass --image for a new Job, or --target to adopt a workload")
    declared = {
        "size": _duration("--size", size),
        "speedup": _speedup(p, amdahl, points),
        "minReplicas": min_replicas,
        "maxReplicas": max_replicas,
        "step": step,
        "weight": weight,
        "resizeCost": resize_cost and _duration("--resize-cost", resize_cost),
        "pool": None if pool == DEFAULT_POOL else pool,
        "parkable": None if parkable else False,
        "endAtSize": end_at_size or None,
    }
    spec = {field: value for field, value in declared.items() if value is not None}
    parse_job_spec(spec)

    submission = Submission(name, spec, namespace, kubeconfig, context, dry_run, output)
    if target:
        submission.adopt(target)
    elif image:
        program = Program(image, command or (), _variables(env or []), service_account, completions)
        submission.create(program, pool)


def _duration(flag: str, text: str) -> str:
    """As the user wrote it if the CRD takes that form, and otherwise in seconds."""
    seconds = duration_flag(flag, text)
    is_plain = re.fullmatch(r"([0-9]+(\.[0-9]+)?(ms|[smhd]))+", text)
    return text if is_plain else f"{seconds:f}".rstrip("0").rstrip(".") + "s"


def _speedup(p: float | None, amdahl: float | None, points: str | None) -> dict[str, Any]:
    if [p, amdahl, points].count(None) != 2:
        raise InputError("pass one of --p, --amdahl and --points; `hesrpt fit` finds them")
    if points is None:
        return {"amdahl": amdahl} if p is None else {"p": p}
    try:
        pairs = [point.split(":") for point in points.split()]
        return {"points": [{"replicas": int(k), "speedup": float(s)} for k, s in pairs]}
    except ValueError:
        raise InputError(f"--points: {quoted(points)} is not like '2:1.8 4:3.1'") from None


def _variables(pairs: list[str]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair[1:]]:
        raise InputError(f"--env: {quoted(wrong[0])} is not KEY=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)
