"""Real kubelets, containerd and runc on one machine, in namespaces that have no route out."""
