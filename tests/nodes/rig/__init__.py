"""Real kubelets, containerd and runc on one machine, in namespaces that have no route out.

The rig runs the control plane of tests/e2e with three kubelets, each with its own containerd. It
installs the Debian packages that it lacks, and caches a base filesystem, wheels, PyTorch and its
frameworks beside the control plane. No image is pulled: deploy/Dockerfile, the tutorial's and the
training examples' are built unchanged, on a stand-in for their base. PyTorch and the frameworks are
mounted into containers, and not copied.

Each node has its own mounts, processes and cgroup, below the caller's, and no setting of the
machine changes. One port on loopback leads to the API server. GPUs are only numbers. The code for
cgroup v2 has been tested only on plain files.
"""
