"""Whether the server is new enough for the chart, and for each feature."""

from collections.abc import Iterator

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.backends.kube.features import FEATURES, server_minor

CHECK = "kubernetes"
OLDEST_MINOR = 29
"""The chart's kubeVersion."""


def check_server(api: Api) -> Iterator[Finding]:
    minor, needs = server_minor(api), f"hesrpt needs 1.{OLDEST_MINOR} or later"
    if minor is None:
        message = f"The server's version has an unknown form, and {needs}."
        yield Finding(CHECK, Status.UNCHECKED, message, "See `kubectl version`.")
    elif minor < OLDEST_MINOR:
        yield Finding(
            CHECK, Status.BROKEN, f"It is 1.{minor}, but {needs}.", "Upgrade the cluster."
        )
    else:
        yield Finding(CHECK, Status.OK, f"It is 1.{minor}, and {needs}.")
        for feature in (each for each in FEATURES if minor < each.minor):
            remedy = "Upgrade the cluster if you need that; see docs/install.md."
            yield Finding(CHECK, Status.WARNING, f"{feature.requirement}.", remedy)
