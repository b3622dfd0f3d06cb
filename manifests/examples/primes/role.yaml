# All that a job needs in order to report its progress: the right to patch its own MalleableJob.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: primes
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: primes-progress
rules:
  - apiGroups: [hesrpt.io]
    resources: [malleablejobs]
    resourceNames: [primes]
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: primes-progress
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: primes-progress}
subjects:
  - {kind: ServiceAccount, name: primes}
