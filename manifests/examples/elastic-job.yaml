# An Indexed Job whose indexes are the ranks of one elastic program. With hesrpt.io/elastic, its
# completions follow its parallelism, so a shrink removes the highest ranks and rank 0 survives.
# torchrun needs much more than this: `hesrpt submit --torchrun --dry-run` prints all of it.
apiVersion: batch/v1
kind: Job
metadata:
  name: ranks
  annotations:
    hesrpt.io/job: ranks
    hesrpt.io/elastic: "true"
spec:
  # Equal, or applying this again while it runs would be refused.
  parallelism: 1
  completions: 1
  completionMode: Indexed
  template:
    spec:
      restartPolicy: OnFailure
      containers:
        - name: worker
          image: busybox:1.37
          command: [sh, -c, "echo rank $JOB_COMPLETION_INDEX; sleep 600"]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: ranks
spec:
  targetRef: {apiVersion: batch/v1, kind: Job, name: ranks}
  size: 1h
  speedup:
    points:
      - {replicas: 2, speedup: 1.9}
      - {replicas: 4, speedup: 3.4}
      - {replicas: 8, speedup: 5.6}
  maxReplicas: 8
