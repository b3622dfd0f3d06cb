# A replica is a whole group, here of two pods. Needs the chart's kinds.leaderWorkerSet.
apiVersion: leaderworkerset.x-k8s.io/v1
kind: LeaderWorkerSet
metadata:
  name: leaderworkerset
  annotations: {hesrpt.io/job: leaderworkerset}
spec:
  leaderWorkerTemplate:
    size: 2
    workerTemplate:
      spec:
        containers:
          - name: worker
            image: busybox:1.37
            command: [sh, -c, "trap exit TERM; sleep 86400 & wait"]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: leaderworkerset
spec:
  targetRef: {apiVersion: leaderworkerset.x-k8s.io/v1, kind: LeaderWorkerSet, name: leaderworkerset}
  size: 1h
  endAtSize: true             # it never ends by itself
  speedup: {p: 0.8}
  maxReplicas: 4
