# Workers that take tasks from a queue. They leave their count out, so it survives another apply.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: deployment
  annotations: {hesrpt.io/job: deployment}
spec:
  selector: {matchLabels: {app: deployment}}
  template:
    metadata:
      labels: {app: deployment}
    spec:
      containers:
        - name: worker
          image: busybox:1.37
          command: [sh, -c, "trap exit TERM; sleep 86400 & wait"]
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: deployment
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: deployment}
  size: 1h
  endAtSize: true             # it never ends by itself
  speedup: {p: 0.8}
  maxReplicas: 4
