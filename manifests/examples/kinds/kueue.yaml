# A Job whose quota Kueue keeps, and whose width hesrpt chooses. See docs/coexistence.md.
apiVersion: kueue.x-k8s.io/v1beta2
kind: ResourceFlavor
metadata:
  name: any-node
---
apiVersion: kueue.x-k8s.io/v1beta2
kind: ClusterQueue
metadata:
  name: research
spec:
  namespaceSelector: {}
  resourceGroups:
    - coveredResources: [cpu]
      flavors:
        - name: any-node
          resources: [{name: cpu, nominalQuota: 4}]
---
apiVersion: kueue.x-k8s.io/v1beta2
kind: LocalQueue
metadata:
  name: main
spec:
  clusterQueue: research
---
apiVersion: batch/v1
kind: Job
metadata:
  name: queued
  labels:
    kueue.x-k8s.io/queue-name: main
  annotations:
    kueue.x-k8s.io/elastic-job: "true"
    hesrpt.io/job: queued
    # Kueue picks a flavor for the count that it first admits, and 0 would fit one that is full.
    hesrpt.io/queued-at: "1"
spec:
  parallelism: 1
  suspend: true
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: worker
          image: busybox
          command: [sleep, "600"]
          resources:
            requests: {cpu: 1}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: queued
spec:
  targetRef: {apiVersion: batch/v1, kind: Job, name: queued}
  size: 30m
