# The workers share a folder. So that any storage will do, kind's included, they keep to one node.
# With a ReadWriteMany claim that supports file locks, drop the affinity.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: primes
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Mi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: primes
  annotations:
    hesrpt.io/job: primes
spec:
  parallelism: 0
  template:
    metadata:
      labels: {app: primes}
    spec:
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - {topologyKey: kubernetes.io/hostname, labelSelector: {matchLabels: {app: primes}}}
      restartPolicy: OnFailure
      serviceAccountName: primes
      securityContext: {fsGroup: 65532}
      containers:
        - name: worker
          # The operator's own image has Python and hesrpt.progress. Name yours in kustomization.yaml.
          image: hesrpt
          command: [python, /program/worker.py, /queue]
          env:
            - {name: HESRPT_JOB, value: primes}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          volumeMounts:
            - {name: program, mountPath: /program}
            - {name: queue, mountPath: /queue}
      volumes:
        - {name: program, configMap: {name: primes-program}}
        - {name: queue, persistentVolumeClaim: {claimName: primes}}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: primes
spec:
  targetRef: {apiVersion: batch/v1, kind: Job, name: primes}
  # Guesses. Its reports correct both.
  size: 1h
  speedup: {p: 0.8}
  resizeCost: 2s
