"""`hesrpt wait`."""

import math
import sys
import threading
import time
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace, connected
from hesrpt.cli.options import duration_flag


def wait(
    names: Annotated[list[str], typer.Argument(metavar="JOB...")],
    timeout: Annotated[
        str | None, typer.Option(metavar="D", help="Give up after this long. Default: never.")
    ] = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Wait until jobs end. Exits 0 if all have succeeded, and otherwise 1, saying why."""
    from hesrpt.backends.kube.client.informer import Informer
    from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
    from hesrpt.backends.kube.records.malleable_jobs import read_malleable_job
    from hesrpt.backends.kube.user.lookups import get_job
    from hesrpt.cli.cluster.ending import ending_of

    patience = math.inf if timeout is None else duration_flag("--timeout", timeout)
    deadline, changed, all_succeeded = time.monotonic() + patience, threading.Event(), True
    with connected(kubeconfig, context) as api:
        namespace = namespace or api.credentials.namespace
        awaited = {name: get_job(api, namespace, name).declaration.id for name in names}
        jobs = Informer(
            api, MALLEABLE_JOBS, read_malleable_job, lambda *_: changed.set(), namespace
        )
        jobs.load()
        jobs.start()
        while awaited:
            changed.clear()
            for name, job in list(awaited.items()):
                if ending := ending_of(api, job, jobs.get((namespace, name))):
                    print(ending.text, file=sys.stdout if ending.succeeded else sys.stderr)
                    if ending.warning:
                        print(f"hesrpt: warning: {name}: {ending.warning}", file=sys.stderr)
                    all_succeeded &= ending.succeeded
                    del awaited[name]
            if awaited and time.monotonic() >= deadline:
                print(f"hesrpt: not ended after {timeout}: {', '.join(awaited)}", file=sys.stderr)
                break
            if awaited:
                changed.wait(min(deadline - time.monotonic(), 60))
        jobs.stop()
    raise typer.Exit(0 if all_succeeded and not awaited else 1)
