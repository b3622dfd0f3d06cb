# Numbered workers. The highest go first.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: statefulset
  annotations: {hesrpt.io/job: statefulset}
spec:
  podManagementPolicy: Parallel
  selector: {matchLabels: {app: statefulset}}
  template:
    metadata:
      labels: {app: statefulset}
    spec:
      containers:
        - name: worker
          image: busybox:1.37
          command: [sh, -c, "trap exit TERM; sleep 86400 & wait"]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: statefulset
spec:
  targetRef: {apiVersion: apps/v1, kind: StatefulSet, name: statefulset}
  size: 1h
  endAtSize: true             # it never ends by itself
  speedup: {p: 0.8}
  maxReplicas: 4
