# A fixed leader, and workers that may come and go. Needs the chart's kinds.jobSet, and JobSet 0.12
# or later with its feature gate ElasticJobSet.
apiVersion: jobset.x-k8s.io/v1alpha2
kind: JobSet
metadata:
  name: jobset
  annotations:
    hesrpt.io/job: jobset
    hesrpt.io/worker-group: workers
    hesrpt.io/elastic: "true"   # its indexes are ranks, and not shards that must all be run
spec:
  suspend: true                 # the operator starts it
  successPolicy: {operator: All, targetReplicatedJobs: [leader]}
  replicatedJobs:
    - name: leader
      template:
        spec:
          # JobSet's defaults are written out, or applying this a second time would be refused.
          completionMode: Indexed
          template:
            spec:
              restartPolicy: OnFailure
              containers:
                - name: leader
                  image: busybox:1.37
                  command: [sleep, "600"]
    - name: workers
      template:
        spec:
          parallelism: 1
          completions: 1        # the same as parallelism
          completionMode: Indexed
          template:
            spec:
              restartPolicy: OnFailure
              containers:
                - name: worker
                  image: busybox:1.37
                  command: [sh, -c, "echo rank $JOB_COMPLETION_INDEX; sleep 3600"]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: jobset
spec:
  targetRef: {apiVersion: jobset.x-k8s.io/v1alpha2, kind: JobSet, name: jobset}
  size: 1h
  speedup: {p: 0.8}
  maxReplicas: 4
