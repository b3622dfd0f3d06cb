# Each GPU of the nodes with this label is one slot.
apiVersion: hesrpt.io/v1alpha1
kind: MalleablePool
metadata:
  name: tutorial
spec:
  nodeSelector:
    example.com/tutorial: "true"
  slot:
    example.com/gpu: 1
