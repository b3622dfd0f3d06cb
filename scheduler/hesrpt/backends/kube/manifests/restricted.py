"""What a pod needs to meet Pod Security's `restricted` profile, whichever user its image names."""

from hesrpt.backends.kube.client.resources import CLAIMS, Json
from hesrpt.backends.kube.manifests.program import Program

USUAL_UID = 1000
"""The first ordinary user of most images. `runAsNonRoot` alone would not start a root image."""

CONTAINER_CONTEXT = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
# The image may have no user with that uid. Without these variables PyTorch would then fail to look
# up a name, and caches would have no home.
ENVIRONMENT = {"USER": "hesrpt", "HOME": "/tmp"}


def pod_context(program: Program) -> Json:
    context: Json = {
        "runAsNonRoot": True,
        "runAsUser": program.run_as_user,
        "seccompProfile": {"type": "RuntimeDefault"},
    }
    if any(each.resource == CLAIMS and not each.read_only for each in program.mounts):
        # A new volume belongs to root. OnRootMismatch keeps later starts from walking its files.
        context |= {"fsGroup": program.run_as_user, "fsGroupChangePolicy": "OnRootMismatch"}
    return context
