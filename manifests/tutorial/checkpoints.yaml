# Every replica mounts this. That suits a pool of one node; a larger pool needs shared storage.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: checkpoints
  labels:
    example.com/tutorial: "true"
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Mi}
