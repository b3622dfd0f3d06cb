# Three jobs that arrive together. The smallest gets the most nodes, and hands them on as it ends.
#
# They are Deployments of idle pods that end at their declared size, so they play out on any
# cluster, including `make cluster`, where no container runs. On 16 nodes that takes two minutes.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: small
  annotations:
    hesrpt.io/job: small
spec:
  replicas: 0
  selector:
    matchLabels: {app: small}
  template:
    metadata:
      labels: {app: small}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - {name: worker, image: "busybox:1.37", command: [sleep, infinity]}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: small
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: small}
  size: 2m
  speedup: {p: 0.5}
  resizeCost: 0
  endAtSize: true
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: medium
  annotations:
    hesrpt.io/job: medium
spec:
  replicas: 0
  selector:
    matchLabels: {app: medium}
  template:
    metadata:
      labels: {app: medium}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - {name: worker, image: "busybox:1.37", command: [sleep, infinity]}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: medium
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: medium}
  size: 3m
  speedup: {p: 0.5}
  resizeCost: 0
  endAtSize: true
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: large
  annotations:
    hesrpt.io/job: large
spec:
  replicas: 0
  selector:
    matchLabels: {app: large}
  template:
    metadata:
      labels: {app: large}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - {name: worker, image: "busybox:1.37", command: [sleep, infinity]}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: large
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: large}
  size: 5m
  speedup: {p: 0.5}
  resizeCost: 0
  endAtSize: true
