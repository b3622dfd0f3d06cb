"""`hesrpt run`."""

import re
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, ScaleKinds
from hesrpt.cli.logs import LogFormat, LogLevel, set_up_logs
from hesrpt.cli.options import MetricsAddress
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.pool import MAX_SLOTS

_LOOPBACK = "127.0.0.1:9464"


def run(
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Decide, log and export, but write nothing.")
    ] = False,
    nodes: Annotated[
        int | None,
        typer.Option(min=0, max=MAX_SLOTS, help="In dry-run, pretend each pool has this many."),
    ] = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    namespace: Annotated[
        str | None, typer.Option("--namespace", "-n", help="Manage only this namespace's jobs.")
    ] = None,
    scale_kinds: ScaleKinds = None,
    metrics_address: MetricsAddress = _LOOPBACK,
    leader_elect: Annotated[
        bool, typer.Option("--leader-elect", help="Act only while holding the Lease `hesrpt`.")
    ] = False,
    write_rate: Annotated[
        float, typer.Option(min=1, max=10_000, help="The most writes a second.")
    ] = 200,
    log_format: Annotated[LogFormat, typer.Option(help="How to write logs.")] = LogFormat.TEXT,
    log_level: Annotated[LogLevel, typer.Option(help="How much to log.")] = LogLevel.INFO,
    holders: Annotated[
        list[str] | None,
        typer.Option(
            metavar="POOL=DEPLOYMENT",
            help="Rent that pool's nodes through this Deployment, in the operator's namespace.",
        ),
    ] = None,
) -> None:
    """Run the operator."""
    if nodes is not None and not dry_run:
        raise InputError("--nodes pretends a capacity, so it needs --dry-run")
    set_up_logs(log_format, log_level)

    from hesrpt.backends.kube.client.credentials import Credentials
    from hesrpt.cli.cluster.service import Service, Settings

    settings = Settings(
        dry_run=dry_run,
        nodes=nodes,
        namespace=namespace,
        scale_kinds=scale_kinds or [],
        metrics_address=metrics_address or _LOOPBACK,
        # A Lease is a write, and any number of dry-runs can watch side by side.
        leader_elect=leader_elect and not dry_run,
        write_rate=write_rate,
        holders=dict(map(_pool_and_deployment, holders or ())),
    )
    Service(Credentials(kubeconfig, context), settings).run()


def _pool_and_deployment(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"([a-z0-9][a-z0-9.-]*)=([a-z0-9][a-z0-9.-]*)", text)):
        raise InputError(f"--holders: {quoted(text)} is not POOL=DEPLOYMENT")
    return found[1], found[2]
