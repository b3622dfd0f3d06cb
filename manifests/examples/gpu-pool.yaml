# Each GPU of the tainted GPU nodes is one slot. A job joins with `pool: gpu`.
apiVersion: hesrpt.io/v1alpha1
kind: MalleablePool
metadata:
  name: gpu
spec:
  nodeSelector:
    nvidia.com/gpu.present: "true"
  tolerations:
    - {key: nvidia.com/gpu, operator: Exists}
  slot:
    nvidia.com/gpu: 1
  maxWait: 6h
