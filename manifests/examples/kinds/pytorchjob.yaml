# The tutorial's image and claim, under Kubeflow. Needs the chart's kinds.pytorchJob.
apiVersion: kubeflow.org/v1
kind: PyTorchJob
metadata:
  name: pytorchjob
  annotations: {hesrpt.io/job: pytorchjob}
spec:
  runPolicy:
    suspend: true             # the operator starts it
    cleanPodPolicy: Running   # or its workers would keep their room after its end
  elasticPolicy: {rdzvBackend: c10d, minReplicas: 1, maxReplicas: 4, maxRestarts: 1000}
  pytorchReplicaSpecs:
    Worker:
      replicas: 1
      restartPolicy: OnFailure
      template:
        spec:
          containers:
            - name: pytorch
              image: trainer:1
              command: [torchrun, train.py]
              volumeMounts: [{name: checkpoints, mountPath: /checkpoints}]
          volumes:
            - {name: checkpoints, persistentVolumeClaim: {claimName: checkpoints}}
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: pytorchjob
spec:
  targetRef: {apiVersion: kubeflow.org/v1, kind: PyTorchJob, name: pytorchjob}
  size: 1h
  speedup: {p: 0.8}
  maxReplicas: 4
