"""`hesrpt cancel`."""

from hesrpt.cli.cluster.options import (
    Context,
    Family,
    JobNames,
    Kubeconfig,
    LabelSelector,
    Namespace,
    ScaleKinds,
    client_for,
)


def cancel(
    names: JobNames = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    scale_kinds: ScaleKinds = None,
    selector: LabelSelector = None,
    family: Family = None,
) -> None:
    """Stop jobs and remove them, with all that was made for them. Volumes are kept."""
    client = client_for(kubeconfig, context, namespace, scale_kinds)
    client.cancel(*names or (), selector=selector, family=family)
