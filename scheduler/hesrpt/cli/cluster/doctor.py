"""`hesrpt doctor`."""

from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace, connected
from hesrpt.cli.options import Format, Output


def doctor(
    namespace: Namespace = None,
    image: Annotated[
        str, typer.Option(help="The image of the sample pod, for policies that judge images.")
    ] = "registry.k8s.io/pause:3.10",
    operator_namespace: Annotated[
        str | None, typer.Option(help="Where the operator runs. Default: look in all.")
    ] = None,
    output: Output = Format.TABLE,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Check the cluster, the install and your rights, and say what to do about each finding."""
    from hesrpt.backends.kube.doctor.examination import examine
    from hesrpt.backends.kube.doctor.findings import Status
    from hesrpt.cli.cluster.doctor_output import show

    with connected(kubeconfig, context, needs_crds=False) as api:
        namespace = namespace or api.credentials.namespace
        findings = list(examine(api, namespace, operator_namespace, image))
    show(findings, output)
    if any(finding.status is Status.BROKEN for finding in findings):
        raise typer.Exit(1)
