apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [role.yaml, job.yaml]
configMapGenerator:
  - {name: primes-program, files: [worker.py]}
images:
  - {name: hesrpt, newName: hesrpt, newTag: 0.2.0}
