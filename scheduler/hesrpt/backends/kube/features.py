"""The features that need a newer Kubernetes than the oldest one that the chart installs on.

The versions hold with Kubernetes' default feature gates. docs/install.md has the same table.
"""

import re
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api


class Feature(NamedTuple):
    name: str
    minor: int
    """31 for a feature that works from Kubernetes 1.31 on."""

    @property
    def requirement(self) -> str:
        return f"{self.name} needs Kubernetes 1.{self.minor} or later"


TORCHRUN = Feature("`hesrpt submit --torchrun`", 31)
DEVICE_CLAIMS = Feature("Counting the devices that DRA serves", 34)
DEVICES_AS_RESOURCES = Feature("Requesting DRA devices as an extended resource", 36)
FEATURES = (TORCHRUN, DEVICE_CLAIMS, DEVICES_AS_RESOURCES)
"""Those that `hesrpt doctor` warns of. A lack of the next shows in the job's own status."""
MOVING_JOBS = Feature("moving a Job that has started", 36)


def server_minor(api: Api) -> int | None:
    """33 for a server that calls itself v1.33.4-eks-1234. None if its version has another form."""
    found = re.match(r"v?1\.(\d+)", str(api.get("/version").get("gitVersion")))
    return int(found[1]) if found else None
