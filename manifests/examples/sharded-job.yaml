# A Job of 100 independent shards. Only its parallelism changes, and a shard that is interrupted
# runs again later.
apiVersion: batch/v1
kind: Job
metadata:
  name: shards
  annotations:
    hesrpt.io/job: shards
spec:
  parallelism: 0
  completions: 100
  completionMode: Indexed
  template:
    spec:
      restartPolicy: OnFailure
      containers:
        - name: worker
          image: busybox:1.37
          command: [sh, -c, "echo shard $JOB_COMPLETION_INDEX; sleep 30"]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: shards
spec:
  targetRef: {apiVersion: batch/v1, kind: Job, name: shards}
  size: 50m
  speedup: {amdahl: 0.99}
  resizeCost: 15s
