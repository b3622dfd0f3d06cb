"""A Docker engine for real kind, with no registry, no route out and no hold on the machine.

The node image, the CNI and the base images are stand-ins. KIND_WORKERS=1 makes the cluster smaller.

With KIND_ENGINE=installed the same tests skip this rig, and use your Docker and kind's own node
image, as the GitHub workflow does. They then refuse to start if you have a cluster named `hesrpt`.
Neither way is part of .ci/run.
"""
