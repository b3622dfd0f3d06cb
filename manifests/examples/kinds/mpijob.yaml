# Elastic Horovod, whose launcher polls for workers. Needs the chart's kinds.mpiJob.
apiVersion: kubeflow.org/v2beta1
kind: MPIJob
metadata:
  name: mpijob
  annotations: {hesrpt.io/job: mpijob}
spec:
  runPolicy:
    suspend: true             # the operator starts it
    cleanPodPolicy: Running   # or its workers would keep their room after its end
  mpiReplicaSpecs:
    Launcher:
      replicas: 1
      template:
        spec:
          containers:
            - name: launcher
              image: horovod/horovod:0.28.1
              command:
                - horovodrun
                - --num-proc=1
                - --max-np=4
                - --host-discovery-script=/etc/mpi/discover_hosts.sh
                - python
                - /horovod/examples/elastic/pytorch/pytorch_mnist_elastic.py
    Worker:
      replicas: 1
      restartPolicy: OnFailure  # a worker that has Failed is never replaced
      template:
        spec:
          containers:
            - name: worker
              image: horovod/horovod:0.28.1
---
apiVersion: hesrpt.io/v1alpha1
kind: MalleableJob
metadata:
  name: mpijob
spec:
  targetRef: {apiVersion: kubeflow.org/v2beta1, kind: MPIJob, name: mpijob}
  size: 1h
  speedup: {p: 0.8}
  maxReplicas: 4
  parkable: false             # this script keeps its state in memory
