"""`hesrpt submit`."""

from typing import Annotated, Any

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace, client_for, warn
from hesrpt.cli.options import Format

_NEW, _NEEDS, _SHAPE = "A new Job", "What each replica needs", "How it scales"
_NODES, _SWEEP = "Where its pods go", "A sweep"
# Kubernetes allows an Indexed Job no more.
_MOST_PODS = 100_000


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def submit(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    size: Annotated[
        str | None, _option(_SHAPE, "Its time on one replica, if known.", metavar="D")
    ] = None,
    command: Annotated[list[str] | None, typer.Argument(metavar="[-- COMMAND...]")] = None,
    image: Annotated[str | None, _option(_NEW, "The image that each replica runs.")] = None,
    env: Annotated[list[str] | None, _option(_NEW, "A variable.", metavar="KEY=VALUE")] = None,
    service_account: Annotated[str | None, _option(_NEW, "Its pods' ServiceAccount.")] = None,
    completions: Annotated[
        int | None, _option(_NEW, "Run this many indexed shards.", min=1)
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
    parkable: Annotated[
        bool | None,
        _option(_SHAPE, "Whether it can resume from 0 replicas. Default: yes, unless --replicas."),
    ] = None,
    end_at_size: Annotated[
        bool, _option(_SHAPE, "End a kind that never ends at its size.", "--end-at-size")
    ] = False,
    weight: Annotated[float | None, typer.Option(help="How much its waiting counts.")] = None,
    pool: Annotated[
        list[str] | None,
        typer.Option(help="The MalleablePool to run in. Repeat it to run in any one of several."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the YAML.")] = False,
    output: Annotated[
        Format | None, typer.Option("--output", "-o", help="Print the objects like this.")
    ] = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    torchrun: Annotated[
        bool, _option(_NEW, "Run COMMAND, a PyTorch script, elastically.", "--torchrun")
    ] = False,
    retries: Annotated[
        int | None, _option(_NEW, "The crashes to put up with. Default: 4.", min=0, max=1000)
    ] = None,
    pull_secret: Annotated[
        list[str] | None, _option(_NEW, "A Secret to pull the image with.", metavar="NAME")
    ] = None,
    gpus: Annotated[int | None, _option(_NEEDS, "Default: one slot's.", min=1, max=1024)] = None,
    cpu: Annotated[str | None, _option(_NEEDS, "Such as 4 or 500m.", metavar="CORES")] = None,
    memory: Annotated[str | None, _option(_NEEDS, "Such as 16Gi.", metavar="BYTES")] = None,
    shm: Annotated[str | None, _option(_NEEDS, "The size of /dev/shm.", metavar="BYTES")] = None,
    checkpoints: Annotated[
        str | None, _option(_NEEDS, "A claim to mount at /checkpoints.", metavar="CLAIM")
    ] = None,
    volume: Annotated[
        list[str] | None, _option(_NEEDS, "A claim to mount.", metavar="CLAIM:/PATH[:ro]")
    ] = None,
    secret: Annotated[
        list[str] | None, _option(_NEEDS, "As variables, or as files.", metavar="NAME[:/PATH]")
    ] = None,
    config_map: Annotated[
        list[str] | None, _option(_NEEDS, "As variables, or as files.", metavar="NAME[:/PATH]")
    ] = None,
    family: Annotated[
        str | None,
        _option(_SHAPE, "Expect it to be like the last jobs of this family.", metavar="NAME"),
    ] = None,
    queue: Annotated[
        str | None, _option(_NEW, "Take its quota from this LocalQueue of Kueue.", metavar="NAME")
    ] = None,
    save_time: Annotated[
        str | None,
        _option(_NEW, "Its time to save when told to stop. With --torchrun: 90s.", metavar="D"),
    ] = None,
    checkpoint_interval: Annotated[
        str | None, _option(_SHAPE, "It saves only this often, and not when told.", metavar="D")
    ] = None,
    min_run_time: Annotated[
        str | None, _option(_SHAPE, "The work that it gets to do before a cut.", metavar="D")
    ] = None,
    run_as_user: Annotated[
        int | None,
        _option(
            _NEW, "Meet the restricted profile, as this user.", metavar="UID", min=1, max=2**31 - 1
        ),
    ] = None,
    gpu_resource: Annotated[
        str | None, _option(_NEEDS, "What --gpus counts. Default: the slot's.", metavar="NAME")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Create it even if the checks say that it cannot run.")
    ] = False,
    start_timeout: Annotated[
        str | None,
        _option(
            _NEEDS, "The time that a pod may take to be Ready. Default: the pool's.", metavar="D"
        ),
    ] = None,
    replicas: Annotated[
        int | None,
        _option(_SHAPE, "Run on exactly this many, all started together.", min=1, max=_MOST_PODS),
    ] = None,
    work_queue: Annotated[
        bool, _option(_NEW, "Its replicas share the work through a queue.", "--work-queue")
    ] = False,
    node_selector: Annotated[
        list[str] | None,
        _option(
            _NODES, "Use only these of the pool's nodes, as in kubectl -l.", metavar="SELECTOR"
        ),
    ] = None,
    toleration: Annotated[
        list[str] | None, _option(_NODES, "A taint to tolerate.", metavar="KEY[=VALUE][:EFFECT]")
    ] = None,
    pack: Annotated[bool, _option(_NODES, "Whether its pods prefer to share nodes.")] = True,
    workdir: Annotated[
        str | None,
        _option(_NEW, "Ship this folder, less what git ignores, and run in it.", metavar="FOLDER"),
    ] = None,
    keep_logs: Annotated[
        bool | None,
        _option(_NEW, "Keep its log on the --checkpoints claim. Default: for Python and shells."),
    ] = None,
    label: Annotated[
        list[str] | None, typer.Option(help="A label to select it by.", metavar="KEY=VALUE")
    ] = None,
    grid: Annotated[
        list[str] | None,
        _option(_SWEEP, "Run every combination, with each value for {KEY}.", metavar="KEY=A,B"),
    ] = None,
    run: Annotated[
        list[str] | None, _option(_SWEEP, "The values of one run.", metavar="KEY=A,KEY=B")
    ] = None,
    pools: Annotated[
        str | None, _option(_NODES, "Run in the one of these pools that suits.", metavar="A,B")
    ] = None,
    speeds: Annotated[
        str | None,
        _option(_NODES, "Its speed in each pool. Default: learned.", metavar="A=1,B=2.1"),
    ] = None,
    time_limit: Annotated[
        str | None,
        typer.Option(metavar="D", help="Stop it after this much running. Waiting does not count."),
    ] = None,
) -> None:
    """Create a job or a sweep of jobs, or adopt a workload that exists."""
    flags = dict(locals())
    from hesrpt.cli.cluster.manifest_yaml import print_manifests
    from hesrpt.cli.cluster.sweep_flags import grid_of, run_of
    from hesrpt.client.options import KEYWORDS

    options = {keyword: flags[keyword] for keyword in KEYWORDS}
    client = client_for(kubeconfig, context, namespace, on_change=warn)
    if not (grid or run):
        print_manifests(client.submit(name, **options).manifests, output, dry_run=dry_run)
        return
    runs = list(map(run_of, run)) if run else None
    sweep = client.sweep(name, grid_of(grid or ()), runs, **options)
    if dry_run or output in (Format.JSON, Format.YAML):
        print_manifests(sweep.manifests, output, dry_run=dry_run)
        return
    for job in sweep:
        values = " ".join(f"{key}={value}" for key, value in job.parameters.items())
        print(f"malleablejob.hesrpt.io/{job.name} created with {values}")
