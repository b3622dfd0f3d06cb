# A group beside the cluster's own, which stays empty. Needs the chart's kinds.daskWorkerGroup.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: dask
spec:
  scheduler:
    spec:
      containers: [{name: scheduler, image: "daskdev/dask:2025.1.0", args: [dask, scheduler]}]
    service:
      selector: {dask.org/cluster-name: dask, dask.org/component: scheduler}
      ports: [{name: tcp-comm, port: 8786}, {name: http-dashboard, port: 8787}]
  worker:
    replicas: 0
    spec:
      containers:
        - name: worker
          image: daskdev/dask:2025.1.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME)]
---
apiVersion: kubernetes.dask.org/v1
kind: DaskWorkerGroup
metadata:
  name: daskworkergroup
  annotations: {hesrpt.io/job: daskworkergroup}
spec:
  cluster: dask
  worker:
    replicas: 0
    spec:
      containers:
        - name: worker
          image: daskdev/dask:2025.1.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME)]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: daskworkergroup
spec:
  targetRef: {apiVersion: kubernetes.dask.org/v1, kind: DaskWorkerGroup, name: daskworkergroup}
  size: 1h
  endAtSize: true             # it never ends by itself
  speedup: {p: 0.8}
  maxReplicas: 4
