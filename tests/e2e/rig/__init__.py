"""A real control plane as plain processes, and the means to drive the operator against it.

tests/e2e/go.mod pins upstream's etcd, API server, controller manager and scheduler, with kwok as
the kubelet, and all run on loopback. The first build takes about ten minutes, and is cached under
~/.cache/hesrpt. No container runs, so a test ends a pod by patching its status, and sets nodes'
conditions itself.

The tests install the chart, and start the operator with the chart's arguments and its
ServiceAccount's token, through the in-cluster path. HESRPT_SERVICE_ACCOUNT_DIR says where that
token is mounted.
"""
