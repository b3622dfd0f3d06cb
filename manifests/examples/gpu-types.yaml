# A pool for each type of GPU, and a job that can run on either. See docs/gpu-types.md.
apiVersion: hesrpt.io/v1alpha1
kind: MalleablePool
metadata:
  name: a100
spec:
  nodeSelector: {nvidia.com/gpu.product: NVIDIA-A100-SXM4-80GB}
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
  slot: {nvidia.com/gpu: 1}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleablePool
metadata:
  name: h100
spec:
  nodeSelector: {nvidia.com/gpu.product: NVIDIA-H100-80GB-HBM3}
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
  slot: {nvidia.com/gpu: 1}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: embed
  annotations:
    hesrpt.io/job: embed
spec:
  # No pod may start until the job has a pool. The operator adds that pool's nodeSelector.
  suspend: true
  completions: 60
  completionMode: Indexed
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: shard
          image: busybox:1.37
          command: [sleep, "60"]
          resources:
            limits: {nvidia.com/gpu: 1}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: embed
spec:
  targetRef: {apiVersion: batch/v1, kind: Job, name: embed}
  size: 1h
  pools: [h100, a100]
  speeds: {h100: 2.1, a100: 1}
