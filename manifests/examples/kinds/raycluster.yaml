# One worker group, with Ray's own autoscaler off. Needs the chart's kinds.rayCluster.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: raycluster
  annotations: {hesrpt.io/job: raycluster}
spec:
  headGroupSpec:
    template:
      spec:
        containers: [{name: head, image: "rayproject/ray:2.52.0"}]
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 4
      template:
        spec:
          containers: [{name: worker, image: "rayproject/ray:2.52.0"}]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: raycluster
spec:
  targetRef: {apiVersion: ray.io/v1, kind: RayCluster, name: raycluster}
  size: 1h
  endAtSize: true             # it never ends by itself
  speedup: {p: 0.8}
  maxReplicas: 4
