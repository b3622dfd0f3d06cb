# kwok plays the kubelet. No container runs, so a test ends a pod by patching its status.
#
# Nodes are created with their status, and tests change it. Without a Stage for nodes, though,
# kwok would apply its own and keep making them Ready.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: node-without-status
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: .status.conditions, operator: DoesNotExist}
  next:
    statusTemplate: |
      conditions: [{type: Ready, status: "True"}]
      allocatable: {cpu: "4", memory: 16Gi, pods: "110"}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-start
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Pending]}
      - {key: ".spec.containers[0].image", operator: NotIn, values: [missing]}
  delay:
    durationMilliseconds: 0
    durationFrom:
      expressionFrom: .metadata.annotations["test.hesrpt.io/start-delay"]
  next:
    statusTemplate: |
      phase: Running
      startTime: {{ Now | Quote }}
      conditions:
        - {type: Ready, status: "True", lastTransitionTime: {{ Now | Quote }}}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-without-image
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.containerStatuses, operator: DoesNotExist}
      - {key: ".spec.containers[0].image", operator: In, values: [missing]}
  next:
    statusTemplate: |
      containerStatuses:
        - name: main
          image: missing
          state: {waiting: {reason: ImagePullBackOff, message: Back-off pulling image "missing"}}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-stop
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: Exists}
      - {key: .status.phase, operator: In, values: [Pending, Running]}
  delay:
    durationMilliseconds: 0
    durationFrom:
      expressionFrom: .metadata.annotations["test.hesrpt.io/stop-delay"]
  # As a kubelet does. A Job with a podFailurePolicy keeps its finalizer on a pod until then.
  next:
    statusTemplate: |
      phase: Failed
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-remove
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: Exists}
      - {key: .status.phase, operator: In, values: [Failed, Succeeded]}
  next:
    delete: true
