"""`hesrpt explain`."""

import time
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import AllNamespaces, Context, Kubeconfig, Namespace, connected
from hesrpt.cli.options import Format, Output, print_data
from hesrpt.model.errors import InputError, quoted


def explain(
    name: Annotated[str, typer.Argument(metavar="JOB", help="A MalleableJob.")],
    namespace: Namespace = None,
    all_namespaces: AllNamespaces = False,
    output: Output = Format.TABLE,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Say why a job has the replicas that it has, what limits it, and when that changes."""
    from hesrpt.backends.kube.user.lookups import find_pool, list_pools, visible_jobs
    from hesrpt.cli.cluster.explanation import explanation, print_explanation, rented_nodes
    from hesrpt.cli.cluster.status_board import row_as_data, row_of
    from hesrpt.cli.cluster.team_board import standing, team_rows
    from hesrpt.client.ending import pod_failure
    from hesrpt.client.selection import on_its_present_run

    with connected(kubeconfig, context) as api:
        namespace = namespace or api.credentials.namespace
        jobs, sees_all = visible_jobs(api, namespace)
        named = [
            job
            for job in jobs
            if job.declaration.id.name == name
            and (all_namespaces or job.declaration.id.namespace == namespace)
        ]
        if len(named) > 1:
            raise InputError(f"several namespaces have a MalleableJob {quoted(name)}: pass -n")
        if not named:
            where = "any namespace" if all_namespaces else f"namespace {namespace}"
            raise InputError(f"there is no MalleableJob {quoted(name)} in {where}")
        job, now = on_its_present_run(named[0]), time.time()
        pool = find_pool(api, job.pool) if job.pool and "," not in job.pool else None
        failure = pod_failure(api, job)
        team = job.status.team if job.status and not job.status.phase.is_final else ""
        has_news = pool and (team or pool.autoscale)
        pools = [each for each in list_pools(api) if each.name == job.pool] if has_news else []

    parts = explanation(job, [row_of(each) for each in jobs], sees_all, pool, now)
    for row in (each for each in team_rows(pools) if each.team.name == team):
        parts["team"] = list(standing(row, now))
    for each in pools if job.status and not job.status.phase.is_final else ():
        parts |= {"nodes": sentences} if (sentences := list(rented_nodes(each, now))) else {}
    if failure:
        lines = failure.split("\n") if output is Format.TABLE else [failure]
        parts.setdefault("why", []).extend(lines)
    if output is Format.TABLE:
        print_explanation(parts)
    else:
        print_data(row_as_data(row_of(job), now) | {"explanation": parts}, output)
