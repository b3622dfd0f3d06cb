"""The shipped examples, and what their pods are doing."""

import yaml

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes

EXAMPLES = ROOT / "manifests" / "examples" / "kinds"
WHOLE_NODE = {"limits": {"cpu": "3"}}
WORKERS = {
    "deployment": "app=deployment",
    "statefulset": "app=statefulset",
    "pytorchjob": "training.kubeflow.org/replica-type=worker",
    "mpijob": "training.kubeflow.org/job-role=worker",
    "raycluster": "ray.io/node-type=worker",
    "leaderworkerset": "leaderworkerset.sigs.k8s.io/name",
    "daskworkergroup": "dask.org/component=worker",
    "jobset": "jobset.sigs.k8s.io/replicatedjob-name=workers",
}
LAUNCHER = "training.kubeflow.org/job-role=launcher"
LEADER = "jobset.sigs.k8s.io/replicatedjob-name=leader"
MASTER = "training.kubeflow.org/replica-type=master"


def example(name, **spec):
    """Its workload, and its MalleableJob. Each pod is made to fill a node, and to need no claim."""
    *_, target, job = yaml.safe_load_all((EXAMPLES / f"{name}.yaml").read_text())
    _fill_nodes(target)
    job["spec"] |= {"resizeCost": 0, "parkable": True} | spec
    return target, job


def _fill_nodes(value):
    if isinstance(value, dict) and "containers" in value:
        value.pop("volumes", None)
        value["containers"][0] |= {"resources": WHOLE_NODE, "volumeMounts": []}
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _fill_nodes(inner)


def pods(cluster, selector):
    """Ended and stopping ones too."""
    return cluster.api.items(f"{cluster.path('v1', 'Pod')}?labelSelector={selector}")


def await_replicas(cluster, name, replicas, pods_each=1):
    def state():
        phases = [pod["status"]["phase"] for pod in pods(cluster, WORKERS[name])]
        return phases, cluster.status(name).get("readyReplicas")

    becomes(state, (["Running"] * replicas * pods_each, replicas), 60)
