"""`hesrpt exec`.

It finds the pod, and has kubectl run the command there. kubectl already knows terminals, window
sizes, proxies and each version's streaming protocol.
"""

import os
import shutil
import sys
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace, ScaleKinds, connected
from hesrpt.model.errors import ClusterError


def exec_(
    name: Annotated[str, typer.Argument(metavar="JOB", help="A MalleableJob.")],
    command: Annotated[
        list[str] | None, typer.Argument(metavar="[-- COMMAND...]", help="Default: a shell.")
    ] = None,
    replica: Annotated[
        int | None, typer.Option(min=0, help="The replica's index. Default: the first that runs.")
    ] = None,
    stdin: Annotated[bool, typer.Option("--stdin", "-i", help="Pass on stdin.")] = False,
    tty: Annotated[bool, typer.Option("--tty", "-t", help="Stdin is a terminal.")] = False,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    scale_kinds: ScaleKinds = None,
) -> None:
    """Run a command in a job's pod, or open a shell there. Exits as the command does."""
    from hesrpt.backends.kube.kinds.catalogue import catalogue
    from hesrpt.backends.kube.user.lookups import get_job
    from hesrpt.backends.kube.user.pod_logs import running_worker

    if not (kubectl := shutil.which("kubectl")):
        raise ClusterError("exec needs kubectl, which is not on the PATH")
    with connected(kubeconfig, context) as api:
        job = get_job(api, namespace or api.credentials.namespace, name)
        worker = running_worker(api, catalogue(api, scale_kinds or []), job, replica)
    if not command:
        command = ["sh", "-c", "command -v bash >/dev/null && exec bash; exec sh"]
        stdin, tty = True, sys.stdin.isatty()
    flags = {
        "kubeconfig": kubeconfig,
        "context": context,
        "namespace": worker.namespace,
        "container": worker.container,
        "stdin": stdin and "true",
        "tty": tty and "true",
    }
    given = [f"--{flag}={value}" for flag, value in flags.items() if value]
    os.execv(kubectl, ["kubectl", "exec", *given, worker.name, "--", *command])
