# Generated from deploy/chart by `make generate`. Do not edit.
#
# Deleting all of this deletes the CRDs, and with them every MalleableJob. To keep those:
#   kubectl delete -f install.yaml -l app.kubernetes.io/name=hesrpt
apiVersion: v1
kind: Namespace
metadata:
  name: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    pod-security.kubernetes.io/enforce: restricted
    pod-security.kubernetes.io/warn: restricted
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
  name: malleablejobs.hesrpt.io
spec:
  group: hesrpt.io
  names:
    categories:
    - hesrpt
    kind: MalleableJob
    listKind: MalleableJobList
    plural: malleablejobs
    shortNames:
    - mjob
    - mjobs
    singular: malleablejob
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.replicas
      name: Replicas
      type: integer
    - jsonPath: .status.readyReplicas
      name: Ready
      type: integer
    - jsonPath: .status.share
      name: Share
      priority: 1
      type: number
    - jsonPath: .status.progress
      name: Progress
      type: number
    - jsonPath: .status.roundedSlowdown
      name: Slowdown
      type: number
    - jsonPath: .status.estimatedFinishTime
      name: Est-Finish
      type: string
    - description: The reason of the first condition that does not hold.
      jsonPath: .status.conditions[?(@.status=="False")].reason
      name: Reason
      type: string
    - jsonPath: .spec.targetRef.kind
      name: Kind
      priority: 1
      type: string
    - jsonPath: .spec.targetRef.name
      name: Target
      priority: 1
      type: string
    - jsonPath: ..['status','spec'].pool
      name: Pool
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A MalleableJob lets the operator choose how many replicas an existing workload runs.
          The operator may park the workload at 0 replicas, so it must be able to resume, from a checkpoint
          or a queue; if it cannot, set parkable to false.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What the job declares about itself.
            properties:
              checkpointInterval:
                description: 'For a job that cannot save when it is told to stop: how long it runs between
                  saves. A resize loses the work since the last save, and is priced accordingly. Without
                  it, the operator learns it from progress reports that fall back.'
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: checkpointInterval must be a duration above 0, such as 90s or 30m
                  rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    && self.matches(''[1-9]'') : self > 0'
              endAtSize:
                default: false
                description: 'For a kind that never ends by itself, such as a Deployment: scale it to
                  0 and succeed once its size is used up.'
                type: boolean
              maxReplicas:
                description: The most replicas that it can use. Without it, the whole pool.
                maximum: 1000000
                minimum: 1
                type: integer
              minReplicas:
                default: 1
                description: The fewest replicas that it can run on. It gets 0 (parked), or minReplicas,
                  minReplicas + step, and so on.
                maximum: 1000000
                minimum: 1
                type: integer
              minRunTime:
                description: How long it works, after a start or a resize, before it may be shrunk or
                  parked. Capped by the pool's minRunTimeLimit. It never holds another team's guarantee.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: minRunTime must be a duration, such as 0, 90s or 10m
                  rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    : self >= 0'
              parkable:
                default: true
                description: Whether it may be scaled to 0 to make room. A parked job must be able to
                  resume. If false, it keeps minReplicas once it has started.
                type: boolean
              pool:
                default: default
                description: The MalleablePool whose nodes it shares. Not used with pools.
                maxLength: 253
                minLength: 1
                type: string
              pools:
                description: 'In place of pool: the pools that it can run in, such as one for each type
                  of GPU. It is routed to one at a time. Create its workload suspended, or with 0 replicas,
                  and without any pool''s nodeSelector.'
                items:
                  maxLength: 253
                  minLength: 1
                  type: string
                maxItems: 8
                minItems: 1
                type: array
                x-kubernetes-list-type: set
              resizeCost:
                default: 30s
                description: How long it makes no progress after its count changes. The higher this is,
                  the less often it is resized. Its progress reports correct it.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: resizeCost must be a duration, such as 0, 30s or 2m
                  rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    : self >= 0'
              size:
                description: Its run time on one replica, such as 90, 90s, 1h30m, 2.5h or 3d. An estimate
                  or a time limit will do; a wrong one never ends the job unless endAtSize is set. Without
                  it, the jobs that finished before tell what to expect.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: size must be a duration above 0, such as 90s, 1h30m, 2.5h or 3d
                  rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    && self.matches(''[1-9]'') : self > 0'
              speeds:
                additionalProperties:
                  type: number
                  x-kubernetes-validations:
                  - message: a speed must be from 0.001 to 1000
                    rule: self >= 0.001 && self <= 1000.0
                description: How fast it runs in each of its pools. Its size is its run time at speed
                  1, which is also the speed of a pool that is left out. Without this field, the speeds
                  are learned from the runs of its family.
                maxProperties: 8
                type: object
              speedup:
                description: How much faster it runs on k replicas than on one. Give exactly one field;
                  `hesrpt fit` finds it from measurements. Without it, its family's last curve, or else
                  p = 0.8.
                properties:
                  amdahl:
                    description: The fraction of the work that is parallel, by Amdahl's law.
                    maximum: 1
                    minimum: 0
                    type: number
                  p:
                    description: The speedup is k to the power p.
                    exclusiveMinimum: true
                    maximum: 1
                    minimum: 0
                    type: number
                  points:
                    description: Measured speedups, joined by straight lines from (0, 0) and (1, 1), and
                      flat after the last. They may dip.
                    items:
                      properties:
                        replicas:
                          description: A count that was measured.
                          maximum: 1000000
                          minimum: 1
                          type: integer
                        speedup:
                          description: How many times faster it ran than on one replica.
                          exclusiveMinimum: true
                          maximum: 1000000
                          minimum: 0
                          type: number
                      required:
                      - replicas
                      - speedup
                      type: object
                      x-kubernetes-validations:
                      - message: the speedup of 1 replica is 1
                        rule: self.replicas != 1 || self.speedup == 1.0
                    maxItems: 64
                    minItems: 1
                    type: array
                    x-kubernetes-list-map-keys:
                    - replicas
                    x-kubernetes-list-type: map
                type: object
                x-kubernetes-validations:
                - message: speedup needs exactly one of p, amdahl and points
                  rule: '[has(self.p), has(self.amdahl), has(self.points)].exists_one(x, x)'
              startTimeout:
                description: How long the job's pods may take to be Ready, once they have nodes, before
                  their room is lent to other jobs. The wait doubles, up to 2h, each time that it runs
                  out. Without this field, the pool's startTimeout applies.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: startTimeout must be a duration from 10s to 2h, such as 90s or 30m
                  rule: 'type(self) == string ? (self.matches(''^[0-9]+([.][0-9]+)?$'') ? double(self)
                    >= 10.0 && double(self) <= 7200.0 : self.matches(''^([0-9]+([.][0-9]+)?(ms|s|m|h))+$'')
                    && duration(self) >= duration(''10s'') && duration(self) <= duration(''2h'')) : self
                    >= 10 && self <= 7200'
              step:
                default: 1
                description: The gap between the counts that it can run on.
                maximum: 1000000
                minimum: 1
                type: integer
              suspend:
                default: false
                description: Park it, even if it is not parkable, until this is false again.
                type: boolean
              targetRef:
                description: The workload to resize, in this namespace. It must consent, with the annotation
                  hesrpt.io/job set to this MalleableJob's name, or with the label hesrpt.io/pool if it
                  has the same name. Immutable.
                properties:
                  apiVersion:
                    description: Such as batch/v1.
                    maxLength: 253
                    minLength: 1
                    type: string
                  kind:
                    description: Job, Deployment, StatefulSet, PyTorchJob, MPIJob, RayCluster, JobSet,
                      LeaderWorkerSet, DaskWorkerGroup, or a kind that an administrator has listed.
                    maxLength: 63
                    minLength: 1
                    type: string
                  name:
                    description: The workload's name.
                    maxLength: 253
                    minLength: 1
                    type: string
                required:
                - apiVersion
                - kind
                - name
                type: object
                x-kubernetes-validations:
                - message: targetRef is immutable
                  rule: self == oldSelf
              timeLimit:
                description: Stop it, as failed, once it has had ready replicas for this long in all.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: timeLimit must be a duration above 0, such as 90m or 2d
                  rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    && self.matches(''[1-9]'') : self > 0'
              ttlSecondsAfterFinished:
                description: Delete this MalleableJob so long after it has succeeded or failed, with all
                  that it owns. Without it, it stays.
                format: int32
                minimum: 0
                type: integer
              weight:
                default: 1
                description: How much its waiting counts. Capped by the pool's maxWeight.
                exclusiveMinimum: true
                maximum: 1000000
                minimum: 0
                type: number
            required:
            - targetRef
            type: object
            x-kubernetes-validations:
            - message: maxReplicas must be at least minReplicas
              rule: '!has(self.maxReplicas) || self.maxReplicas >= self.minReplicas'
            - message: endAtSize needs a size
              rule: '!self.endAtSize || has(self.size)'
            - message: give either pool or pools, and not both
              rule: '!has(self.pools) || self.pool == ''default'''
            - message: speeds may name only pools that are in pools
              rule: '!has(self.speeds) || (has(self.pools) && self.pools.filter(name, name in self.speeds).size()
                == self.speeds.size())'
          status:
            description: Written by the operator when something changes, and never merely because time
              has passed. `hesrpt status` shows progress up to the second.
            properties:
              conditions:
                description: Why it has what it has. Each message says what, if anything, to do.
                items:
                  properties:
                    lastTransitionTime:
                      format: date-time
                      type: string
                    message:
                      type: string
                    observedGeneration:
                      format: int64
                      type: integer
                    reason:
                      type: string
                    status:
                      type: string
                    type:
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              declared:
                description: The size and speedup in the spec, or what stands in for those left out.
                properties:
                  sizeIsDefault:
                    description: The spec has no size.
                    type: boolean
                  sizeSeconds:
                    description: Run time on one replica.
                    type: number
                  speedup:
                    description: As in the spec.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                type: object
              desiredReplicas:
                description: The count that was decided. A grow waits for room to be freed.
                type: integer
              estimateBasis:
                description: What the estimate of its size rests on.
                type: string
              estimatedFinishRange:
                description: Holds its finish about four times in five, allowing for the doubt about its
                  size and for the jobs that may arrive.
                properties:
                  earliest:
                    description: The start.
                    format: date-time
                    type: string
                  latest:
                    description: The end.
                    format: date-time
                    type: string
                type: object
              estimatedFinishTime:
                description: When it will finish if no other job arrives.
                format: date-time
                type: string
              failureMessage:
                description: Why its target failed, in the target's words.
                type: string
              finishTime:
                description: When it succeeded or failed.
                format: date-time
                type: string
              firstRunTime:
                description: When it first had a ready replica.
                format: date-time
                type: string
              jobUID:
                description: The uid of the MalleableJob that this was written to. Any other means that
                  it has been restored from a backup.
                type: string
              learned:
                description: The size and speedup that its reports or shards show. These are used.
                properties:
                  measurements:
                    description: Its measured speed at each width.
                    items:
                      properties:
                        precision:
                          description: One over the variance of the rate's logarithm.
                          type: number
                        rate:
                          description: The fraction of the job done a second.
                          type: number
                        replicas:
                          description: The width.
                          type: integer
                      type: object
                    type: array
                  sizeSeconds:
                    description: Run time on one replica.
                    type: number
                  speedup:
                    description: A curve of the declared kind, ready to paste into a spec.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                type: object
              ledger:
                description: What a restarted operator resumes from. The work done at any later moment
                  is workSeconds + rate * (that moment - time).
                properties:
                  adoptedLate:
                    description: It had been running before its work was counted.
                    type: boolean
                  completedShards:
                    description: The part of them that have succeeded.
                    type: number
                  pinnedReplicas:
                    description: The replicas that could not be taken from it, by its spec when it last
                      started. An edit that raises them gives it no hold on another team's guarantee.
                    type: integer
                  rate:
                    description: The speedup of the ready replicas.
                    type: number
                  reportGapSeconds:
                    description: Its longest recent gap between reports, to judge a silence by.
                    type: number
                  reportedProgress:
                    description: The last report taken in.
                    type: number
                  reportedTime:
                    description: When.
                    format: date-time
                    type: string
                  resizeTime:
                    description: When the operator last changed its count.
                    format: date-time
                    type: string
                  runningSince:
                    description: When it last went from no ready replica to some.
                    format: date-time
                    type: string
                  time:
                    description: In the future during the pause that follows a resize.
                    format: date-time
                    type: string
                  unmeasuredProgress:
                    description: The progress that it reported before its speed was known.
                    type: number
                  unmeasuredWorkSeconds:
                    description: The work that was counted for that progress.
                    type: number
                  waitingSince:
                    description: The end of its last useful turn, from which maxWait runs.
                    format: date-time
                    type: string
                  workSeconds:
                    description: The work done at `time`, in seconds on one replica.
                    type: number
                type: object
              lostWork:
                description: The work that it has had to do again, after going back to a checkpoint.
                properties:
                  checkpointIntervalSeconds:
                    description: The interval by which its resizes are priced, declared or learned.
                    type: number
                  fruitlessRuns:
                    description: How many times in a row it has been resized before its first save.
                    type: integer
                  interruption:
                    description: The last stretch, until its reports have shown how much of it was lost.
                    properties:
                      began:
                        description: The fraction done at its start.
                        type: number
                      presumedLost:
                        description: The fraction counted as lost so far.
                        type: number
                      reached:
                        description: The fraction done at its end.
                        type: number
                      speed:
                        description: The fraction that it did in a second.
                        type: number
                    type: object
                  learnedIntervalSeconds:
                    description: The interval that its reports suggest, from how far they fall back.
                    type: number
                  run:
                    description: Its present stretch of work at one width.
                    properties:
                      progress:
                        description: The fraction that was done then.
                        type: number
                      replicas:
                        description: The count that the target has.
                        type: integer
                      startTime:
                        description: When the pause after its last resize ended, or will end.
                        format: date-time
                        type: string
                    type: object
                  workSeconds:
                    description: All that resizes and crashes have lost, in seconds on one replica.
                    type: number
                type: object
              meter:
                description: The slots that it has held since `time`, and whether it is running.
                properties:
                  running:
                    type: boolean
                  slots:
                    type: integer
                  time:
                    format: date-time
                    type: string
                type: object
              nextResize:
                description: Its next change of count if no other job arrives.
                properties:
                  replicas:
                    description: To how many.
                    type: integer
                  time:
                    description: When.
                    format: date-time
                    type: string
                type: object
              observedGeneration:
                description: The generation of the spec that this status answers.
                format: int64
                type: integer
              pauses:
                description: How long a resize stops it, as its reports show. These are used.
                properties:
                  growSeconds:
                    description: When it grows or resumes.
                    type: number
                  shrinkSeconds:
                    description: When it shrinks.
                    type: number
                type: object
              phase:
                description: Pending, Running, Parked, Suspended, Succeeded or Failed.
                type: string
              pool:
                description: 'For a job that has spec.pools: the one that it is in. The sizes and the
                  work in this status are in seconds on one replica of that pool.'
                type: string
              poolArrivals:
                description: How often jobs had arrived in its pool when this was written. A restarted
                  operator goes on from the fullest such record.
                properties:
                  bursts:
                    description: Arrivals within 30 s count as one.
                    type: integer
                  firstTime:
                    description: The first arrival.
                    format: date-time
                    type: string
                  latestTime:
                    description: The latest.
                    format: date-time
                    type: string
                type: object
              progress:
                description: Its last report, or the part of its shards that are complete, or else its
                  work over its declared size when this was written. 0 if it has none of those.
                type: number
              readyReplicas:
                description: The replicas that are ready, whose work is being counted.
                type: integer
              replicas:
                description: The count that the target has been given.
                type: integer
              resizes:
                description: How often the operator has changed its count.
                type: integer
              roundedSlowdown:
                description: The slowdown to two decimals, which `kubectl get` shows.
                type: number
              routing:
                description: How the job came to be in that pool.
                properties:
                  handicap:
                    description: Its run time alone here, over that in its best pool.
                    type: number
                  message:
                    description: What was forecast for it in each pool.
                    type: string
                  moveTime:
                    description: When it last left one pool for another.
                    format: date-time
                    type: string
                  obstacles:
                    description: What keeps it out of its other pools.
                    items:
                      type: string
                    type: array
                  speed:
                    description: Its speed here, declared or learned.
                    type: number
                  speedIsGuessed:
                    description: No speed is declared, and its family has not run here.
                    type: boolean
                  workedElsewhere:
                    description: It has worked in another pool.
                    type: boolean
                type: object
              runningSeconds:
                description: How long it had had ready replicas by meter.time.
                type: number
              share:
                description: The fraction of the pool that desiredReplicas takes.
                type: number
              slotSeconds:
                description: The slots that its pods had held by meter.time, times the seconds.
                type: number
              slowdown:
                description: Its time from start to finish, over its run time with the pool to itself.
                  A forecast until it has succeeded.
                type: number
              startTime:
                description: When this run was submitted. Its slowdown counts from then.
                format: date-time
                type: string
              submittedBy:
                description: The annotation hesrpt.io/submitted-by, as it was when this run started.
                type: string
              targetUID:
                description: The uid of the target that this run is of. A consenting one with another
                  uid begins a new run.
                type: string
              team:
                description: Its team, if its pool has teams.
                type: string
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
  name: malleablepools.hesrpt.io
spec:
  group: hesrpt.io
  names:
    categories:
    - hesrpt
    kind: MalleablePool
    listKind: MalleablePoolList
    plural: malleablepools
    shortNames:
    - mpool
    - mpools
    singular: malleablepool
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.policy
      name: Policy
      type: string
    - jsonPath: .spec.objective
      name: Objective
      type: string
    - jsonPath: .spec.maxWait
      name: Max-Wait
      type: string
    - jsonPath: .spec.dryRun
      name: Dry-Run
      type: boolean
    - jsonPath: .spec.slot
      name: Slot
      type: string
    - jsonPath: .status.slots
      name: Slots
      type: integer
    - jsonPath: .status.usedSlots
      name: Used
      type: integer
    - jsonPath: .status.jobs
      name: Jobs
      type: integer
    - jsonPath: .status.teamSummary
      name: Teams
      type: string
    - jsonPath: .status.problems[0].reason
      name: Problem
      type: string
    - jsonPath: .spec.nodeSelector
      name: Nodes
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A MalleablePool is a set of nodes that MalleableJobs share. Unless one of that name
          is applied, pool `default` is every Ready, schedulable, untainted node that no other pool has,
          at one replica a node.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            default: {}
            description: Which nodes the pool has, and how they are shared.
            properties:
              autoscale:
                description: For a pool whose nodes are rented. The operator works out how many are worth
                  having, and asks the cluster's autoscaler for that many. The chart must name the pool
                  in autoscale.pools.
                properties:
                  maxNodes:
                    description: The most nodes that are asked for.
                    maximum: 5000
                    minimum: 0
                    type: integer
                  minNodes:
                    default: 0
                    description: Kept even while there is no work, so that a job starts at once.
                    minimum: 0
                    type: integer
                  nodeAllocatable:
                    additionalProperties:
                      x-kubernetes-int-or-string: true
                    description: What one node has, used until the pool has had one. Without this, the
                      first node is rented alone.
                    maxProperties: 32
                    type: object
                  nodeDelay:
                    default: 3m
                    description: How long a node takes to come. None is rented for work that will end
                      sooner, and one is overdue after three times as long.
                    maxLength: 64
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: nodeDelay must be a duration above 0, such as 90s or 5m
                      rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h))+)$'')
                        && self.matches(''[1-9]'') : self > 0'
                  worth:
                    default: 4
                    description: The slot-hours that you would pay to end a job an hour sooner.
                    maximum: 1000000
                    minimum: 0
                    type: number
                required:
                - maxNodes
                type: object
                x-kubernetes-validations:
                - message: minNodes must be at most maxNodes
                  rule: self.minNodes <= self.maxNodes
              dryRun:
                default: false
                description: Decide, log and export for this pool, but resize none of its jobs.
                type: boolean
              maxLag:
                description: How long a team may go without its entitlement, so that others' short jobs
                  can borrow it. 1h if there are teams. 0 gives fixed shares, and "off" leaves only guarantees
                  and limits.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: maxLag must be a duration, such as 0, 30m or 1h, or "off"
                  rule: 'type(self) == string ? self == ''off'' || self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    : self >= 0'
              maxWait:
                default: 12h
                description: How long a job goes without a useful run before it is owed a turn, or "off"
                  in quotes. Those that are owed one take it in order, within turnShare.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: maxWait must be a duration above 0, such as 30m or 12h, or "off"
                  rule: 'type(self) == string ? self == ''off'' || self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    && self.matches(''[1-9]'') : self > 0'
              maxWeight:
                default: 1
                description: The cap on its jobs' weights.
                exclusiveMinimum: true
                maximum: 1000000
                minimum: 0
                type: number
              minRunTimeLimit:
                default: 1h
                description: The cap on its jobs' minRunTime, and on how long a job that keeps losing
                  its work is left alone to reach a checkpoint. 0 turns both off.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: minRunTimeLimit must be a duration, such as 0, 30m or 2h
                  rule: 'type(self) == string ? self.matches(''^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$'')
                    : self >= 0'
              namespaceSelector:
                description: The namespaces whose jobs may use it. Without it, all may.
                properties:
                  matchExpressions:
                    items:
                      properties:
                        key:
                          maxLength: 317
                          type: string
                        operator:
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          items:
                            maxLength: 63
                            type: string
                          maxItems: 256
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    maxItems: 32
                    type: array
                  matchLabels:
                    additionalProperties:
                      maxLength: 63
                      type: string
                    maxProperties: 32
                    type: object
                type: object
              nodeSelector:
                additionalProperties:
                  maxLength: 63
                  type: string
                description: 'The labels of its nodes. A node that several pools match goes to one: a
                  live pool before one in dry-run, then the one with more labels here, then the older.'
                maxProperties: 32
                type: object
              objective:
                default: slowdown
                description: The mean to minimise.
                enum:
                - slowdown
                - flow-time
                type: string
              otherPods:
                default: Ignore
                description: With MakeRoom, pods that hesrpt does not manage count against their namespaces'
                  teams, and jobs shrink for one that is Pending and within what its team is due. Such
                  a pod is never changed or deleted.
                enum:
                - Ignore
                - MakeRoom
                type: string
              policy:
                default: hesrpt
                description: How to share it. All but hesrpt are baselines, there to compare with.
                enum:
                - hesrpt
                - hesrpt-rounded
                - equi
                - srpt
                - rs
                - hell
                - knee
                - rigid
                - fair-speedup
                - backfill
                type: string
              slot:
                additionalProperties:
                  maxLength: 32
                  x-kubernetes-int-or-string: true
                  x-kubernetes-validations:
                  - message: each amount must be a quantity above 0, such as 1, 500m or 8Gi
                    rule: 'type(self) in [string] ? quantity(self).isGreaterThan(quantity(''0'')) : self
                      > 0'
                description: 'The resources of one replica, such as `nvidia.com/gpu: 1`. A larger replica
                  takes several slots. Without it, a slot is a whole node.'
                maxProperties: 16
                type: object
              startTimeout:
                default: 10m
                description: How long a job's pods may take to be Ready, once they have nodes, before
                  their room is lent to other jobs. The wait doubles, up to 2h, each time that it runs
                  out. A job's own startTimeout overrides this one.
                maxLength: 64
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: startTimeout must be a duration from 10s to 2h, such as 90s or 30m
                  rule: 'type(self) == string ? (self.matches(''^[0-9]+([.][0-9]+)?$'') ? double(self)
                    >= 10.0 && double(self) <= 7200.0 : self.matches(''^([0-9]+([.][0-9]+)?(ms|s|m|h))+$'')
                    && duration(self) >= duration(''10s'') && duration(self) <= duration(''2h'')) : self
                    >= 10 && self <= 7200'
              teams:
                description: With this or maxLag, the pool is shared by team. A namespace that no team
                  selects is a team of its own, of weight 1.
                items:
                  properties:
                    guaranteed:
                      description: Slots that it has on demand, and lends while it has no use for them.
                      maximum: 100000
                      minimum: 0
                      type: integer
                    limit:
                      description: The most slots that it is given.
                      minimum: 0
                      type: integer
                    name:
                      description: Lower-case letters, digits and dashes. No two may be alike.
                      maxLength: 63
                      pattern: ^[a-z0-9]([a-z0-9-]*[a-z0-9])?$
                      type: string
                    namespaceSelector:
                      description: Its namespaces. One that several teams select goes to the first.
                      properties:
                        matchExpressions:
                          items:
                            properties:
                              key:
                                maxLength: 317
                                type: string
                              operator:
                                enum:
                                - In
                                - NotIn
                                - Exists
                                - DoesNotExist
                                type: string
                              values:
                                items:
                                  maxLength: 63
                                  type: string
                                maxItems: 256
                                type: array
                            required:
                            - key
                            - operator
                            type: object
                          maxItems: 32
                          type: array
                        matchLabels:
                          additionalProperties:
                            maxLength: 63
                            type: string
                          maxProperties: 32
                          type: object
                      type: object
                    weight:
                      default: 1
                      description: Its share, relative to the other teams that have work.
                      exclusiveMinimum: true
                      maximum: 1000000
                      minimum: 0
                      type: number
                  required:
                  - name
                  - namespaceSelector
                  type: object
                  x-kubernetes-validations:
                  - message: a team's limit must be at least its guarantee
                    rule: '!has(self.limit) || !has(self.guaranteed) || self.limit >= self.guaranteed'
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              tolerations:
                description: The taints that its nodes may have, as on a pod.
                items:
                  properties:
                    effect:
                      enum:
                      - ''
                      - NoSchedule
                      - PreferNoSchedule
                      - NoExecute
                      type: string
                    key:
                      maxLength: 317
                      type: string
                    operator:
                      enum:
                      - Equal
                      - Exists
                      type: string
                    value:
                      maxLength: 63
                      type: string
                  type: object
                maxItems: 32
                type: array
              turnShare:
                default: 0.25
                description: The part of the pool that turns under maxWait may take.
                exclusiveMinimum: true
                maximum: 1
                minimum: 0
                type: number
            type: object
          status:
            description: Written by the operator when something changes, and never merely because time
              has passed.
            properties:
              autoscale:
                description: For a pool whose nodes are rented.
                properties:
                  idleNodes:
                    description: Those that are not in use.
                    type: integer
                  nodeSlots:
                    description: The slots of a new node. 0 until known.
                    type: integer
                  nodeTemplate:
                    description: One of its nodes, remembered for when it has none.
                    properties:
                      allocatable:
                        additionalProperties:
                          type: number
                        description: What DaemonSets leave of it.
                        type: object
                      labels:
                        additionalProperties:
                          type: string
                        description: The node's labels.
                        type: object
                      taints:
                        description: The node's taints.
                        items:
                          properties:
                            effect:
                              type: string
                            key:
                              type: string
                            value:
                              type: string
                          type: object
                        type: array
                    type: object
                  nodes:
                    description: The nodes that are Ready and have slots.
                    type: integer
                  slotHours:
                    description: The slots of its nodes, times how long it had them, up to slotHoursTime.
                    type: number
                  slotHoursTime:
                    description: When its number of nodes last changed.
                    format: date-time
                    type: string
                  waitingSince:
                    description: Set while it has fewer nodes than it wants.
                    format: date-time
                    type: string
                  wantedNodes:
                    description: The nodes that it asks for.
                    type: integer
                type: object
              dryRun:
                description: Whether these figures are only pretended.
                type: boolean
              jobs:
                description: Its jobs that have not ended.
                type: integer
              otherPods:
                description: Under MakeRoom, the slots of the pods that hesrpt does not manage, for up
                  to 1,000 teams.
                items:
                  properties:
                    makingRoom:
                      description: The part of pending for which jobs are being shrunk.
                      type: integer
                    pending:
                      description: The slots of pods that wait for room.
                      type: integer
                    running:
                      description: The slots of pods that have nodes.
                      type: integer
                    team:
                      description: The team's name or else the namespace's.
                      type: string
                  type: object
                type: array
              problems:
                description: What its administrator should correct.
                items:
                  properties:
                    message:
                      type: string
                    reason:
                      type: string
                  type: object
                type: array
              slots:
                description: Its room for managed jobs.
                type: integer
              teamSummary:
                description: 'For the four teams that want most: holding / entitlement, and lag in slot-hours.'
                type: string
              teams:
                description: Each that has jobs, a guarantee or some lag, up to 1,000.
                items:
                  properties:
                    entitlement:
                      description: Its fair share of slots.
                      type: number
                    holding:
                      description: The slots that it was last given.
                      type: integer
                    lagSlotSeconds:
                      description: How far it was behind its entitlement at lagTime.
                      type: number
                    lagTime:
                      description: When these last changed. `hesrpt status --teams` has the lag now.
                      format: date-time
                      type: string
                    name:
                      description: The team's or else its namespace's.
                      type: string
                    owedSince:
                      description: Set while it is given its entitlement because of its lag.
                      format: date-time
                      type: string
                    usableGuarantee:
                      description: As much of its guarantee as its jobs could hold now.
                      type: integer
                    wanted:
                      description: The slots that it could use.
                      type: integer
                  type: object
                type: array
              usedSlots:
                description: The room that is granted, or still held by pods that are stopping.
                type: integer
            type: object
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
  name: usagerecords.hesrpt.io
spec:
  group: hesrpt.io
  names:
    kind: UsageRecord
    listKind: UsageRecordList
    plural: usagerecords
    shortNames:
    - urec
    singular: usagerecord
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: What some of a namespace's jobs had used by one day. The operator writes it, and
          `hesrpt usage` reads it.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Amounts count from a run's start, so do not add up several records.
            properties:
              runs:
                additionalProperties:
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                description: An entry for each run of a job.
                type: object
                x-kubernetes-map-type: atomic
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: hesrpt
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-capacity
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - ''
  resources:
  - nodes
  - pods
  - namespaces
  verbs:
  - list
  - watch
- apiGroups:
  - hesrpt.io
  resources:
  - malleablepools
  verbs:
  - list
  - watch
- apiGroups:
  - hesrpt.io
  resources:
  - malleablepools/status
  verbs:
  - patch
- apiGroups:
  - scheduling.k8s.io
  resources:
  - priorityclasses
  verbs:
  - list
  - watch
- apiGroups:
  - resource.k8s.io
  resources:
  - deviceclasses
  - resourceslices
  - resourceclaims
  verbs:
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-edit
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs
  verbs:
  - create
  - update
  - patch
  - delete
  - deletecollection
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-planner
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - ''
  resources:
  - nodes
  - pods
  - namespaces
  verbs:
  - list
- apiGroups:
  - hesrpt.io
  resources:
  - malleablepools
  verbs:
  - list
- apiGroups:
  - scheduling.k8s.io
  resources:
  - priorityclasses
  verbs:
  - list
- apiGroups:
  - resource.k8s.io
  resources:
  - deviceclasses
  - resourceslices
  - resourceclaims
  verbs:
  - list
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs
  verbs:
  - list
- apiGroups:
  - autoscaling
  resources:
  - horizontalpodautoscalers
  verbs:
  - list
- apiGroups:
  - resource.k8s.io
  resources:
  - resourceclaimtemplates
  verbs:
  - list
- apiGroups:
  - apps
  resources:
  - deployments
  verbs:
  - list
- apiGroups:
  - batch
  resources:
  - jobs
  verbs:
  - list
- apiGroups:
  - apps
  resources:
  - statefulsets
  verbs:
  - list
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-pool-reader
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - hesrpt.io
  resources:
  - malleablepools
  verbs:
  - get
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-reporter
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs
  verbs:
  - patch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-view
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs
  - usagerecords
  verbs:
  - get
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: hesrpt-workloads
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - autoscaling
  resources:
  - horizontalpodautoscalers
  verbs:
  - list
  - watch
- apiGroups:
  - resource.k8s.io
  resources:
  - resourceclaimtemplates
  verbs:
  - list
  - watch
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs
  verbs:
  - create
  - patch
  - delete
- apiGroups:
  - hesrpt.io
  resources:
  - malleablejobs/status
  verbs:
  - patch
- apiGroups:
  - hesrpt.io
  resources:
  - usagerecords
  verbs:
  - list
  - create
  - patch
  - delete
- apiGroups:
  - ''
  resources:
  - events
  verbs:
  - list
  - create
  - patch
- apiGroups:
  - ''
  resources:
  - resourcequotas
  verbs:
  - list
- apiGroups:
  - authorization.k8s.io
  resources:
  - localsubjectaccessreviews
  verbs:
  - create
- apiGroups:
  - apps
  resources:
  - deployments
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - apps
  resources:
  - deployments/scale
  verbs:
  - get
  - patch
- apiGroups:
  - batch
  resources:
  - jobs
  verbs:
  - get
  - list
  - watch
  - patch
- apiGroups:
  - apps
  resources:
  - statefulsets
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - apps
  resources:
  - statefulsets/scale
  verbs:
  - get
  - patch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: hesrpt-capacity
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: hesrpt-capacity
subjects:
- kind: ServiceAccount
  name: hesrpt
  namespace: hesrpt-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: hesrpt-pool-reader
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: hesrpt-pool-reader
subjects:
- apiGroup: rbac.authorization.k8s.io
  kind: Group
  name: system:authenticated
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: hesrpt-workloads
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: hesrpt-workloads
subjects:
- kind: ServiceAccount
  name: hesrpt
  namespace: hesrpt-system
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hesrpt
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: hesrpt
      app.kubernetes.io/instance: hesrpt
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: hesrpt-election
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  verbs:
  - create
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  resourceNames:
  - hesrpt
  verbs:
  - get
  - update
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: hesrpt-history
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - ''
  resources:
  - configmaps
  verbs:
  - list
  - watch
  - create
  - patch
  - delete
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: hesrpt-election
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: hesrpt-election
subjects:
- kind: ServiceAccount
  name: hesrpt
  namespace: hesrpt-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: hesrpt-history
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: hesrpt-history
subjects:
- kind: ServiceAccount
  name: hesrpt
  namespace: hesrpt-system
---
apiVersion: v1
kind: Service
metadata:
  name: hesrpt
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
spec:
  selector:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
  ports:
  - name: metrics
    port: 9464
    targetPort: metrics
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hesrpt
  namespace: hesrpt-system
  labels:
    app.kubernetes.io/name: hesrpt
    app.kubernetes.io/instance: hesrpt
    app.kubernetes.io/version: 0.2.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: hesrpt
      app.kubernetes.io/instance: hesrpt
  template:
    metadata:
      labels:
        app.kubernetes.io/name: hesrpt
        app.kubernetes.io/instance: hesrpt
        app.kubernetes.io/version: 0.2.0
    spec:
      serviceAccountName: hesrpt
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: hesrpt
        image: hesrpt:0.2.0
        imagePullPolicy: IfNotPresent
        args:
        - run
        - --metrics-address=:9464
        - --log-format=json
        - --log-level=info
        - --leader-elect
        ports:
        - name: metrics
          containerPort: 9464
        startupProbe:
          httpGet:
            path: /healthz
            port: metrics
          periodSeconds: 2
          failureThreshold: 60
        livenessProbe:
          httpGet:
            path: /healthz
            port: metrics
          timeoutSeconds: 5
        readinessProbe:
          httpGet:
            path: /readyz
            port: metrics
          periodSeconds: 5
          timeoutSeconds: 5
        resources:
          limits:
            memory: 512Mi
          requests:
            cpu: 100m
            memory: 160Mi
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: hesrpt
            app.kubernetes.io/instance: hesrpt
