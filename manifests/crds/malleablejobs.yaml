apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: malleablejobs.hesrpt.io
spec:
  group: hesrpt.io
  scope: Namespaced
  names:
    kind: MalleableJob
    listKind: MalleableJobList
    plural: malleablejobs
    singular: malleablejob
    shortNames: [mjob, mjobs]
    categories: [hesrpt]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - {name: Phase, type: string, jsonPath: .status.phase}
        - {name: Replicas, type: integer, jsonPath: .status.replicas}
        - {name: Ready, type: integer, jsonPath: .status.readyReplicas}
        - {name: Share, type: number, jsonPath: .status.share, priority: 1}
        - {name: Progress, type: number, jsonPath: .status.progress}
        - {name: Slowdown, type: number, jsonPath: .status.roundedSlowdown}
        - {name: Est-Finish, type: string, jsonPath: .status.estimatedFinishTime}
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.status=="False")].reason
          description: The reason of the first condition that does not hold.
        - {name: Kind, type: string, jsonPath: .spec.targetRef.kind, priority: 1}
        - {name: Target, type: string, jsonPath: .spec.targetRef.name, priority: 1}
        # A column shows its first match: status.pool if the job has been routed, or else spec.pool.
        - {name: Pool, type: string, jsonPath: "..['status','spec'].pool", priority: 1}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
      schema:
        openAPIV3Schema:
          description: >-
            A MalleableJob lets the operator choose how many replicas an existing workload runs.
            The operator may park the workload at 0 replicas, so it must be able to resume, from a
            checkpoint or a queue; if it cannot, set parkable to false.
          type: object
          required: [spec]
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              description: What the job declares about itself.
              type: object
              required: [targetRef]
              x-kubernetes-validations:
                - rule: "!has(self.maxReplicas) || self.maxReplicas >= self.minReplicas"
                  message: maxReplicas must be at least minReplicas
                - rule: "!self.endAtSize || has(self.size)"
                  message: endAtSize needs a size
                - rule: "!has(self.pools) || self.pool == 'default'"
                  message: give either pool or pools, and not both
                - rule: >-
                    !has(self.speeds)
                    || (has(self.pools)
                    && self.pools.filter(name, name in self.speeds).size() == self.speeds.size())
                  message: speeds may name only pools that are in pools
              properties:
                targetRef:
                  description: >-
                    The workload to resize, in this namespace. It must consent, with the annotation
                    hesrpt.io/job set to this MalleableJob's name, or with the label hesrpt.io/pool
                    if it has the same name. Immutable.
                  type: object
                  required: [apiVersion, kind, name]
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: targetRef is immutable
                  properties:
                    apiVersion:
                      description: Such as batch/v1.
                      type: string
                      minLength: 1
                      maxLength: 253
                    kind:
                      description: >-
                        Job, Deployment, StatefulSet, PyTorchJob, MPIJob, RayCluster, JobSet,
                        LeaderWorkerSet, DaskWorkerGroup, or a kind that an administrator has listed.
                      type: string
                      minLength: 1
                      maxLength: 63
                    name:
                      description: The workload's name.
                      type: string
                      minLength: 1
                      maxLength: 253
                size:
                  description: >-
                    Its run time on one replica, such as 90, 90s, 1h30m, 2.5h or 3d. An estimate
                    or a time limit will do; a wrong one never ends the job unless endAtSize is set.
                    Without it, the jobs that finished before tell what to expect.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        && self.matches('[1-9]')
                        : self > 0
                      message: size must be a duration above 0, such as 90s, 1h30m, 2.5h or 3d
                speedup:
                  description: >-
                    How much faster it runs on k replicas than on one. Give exactly one field;
                    `hesrpt fit` finds it from measurements. Without it, its family's last curve,
                    or else p = 0.8.
                  type: object
                  x-kubernetes-validations:
                    - rule: "[has(self.p), has(self.amdahl), has(self.points)].exists_one(x, x)"
                      message: speedup needs exactly one of p, amdahl and points
                  properties:
                    p:
                      description: The speedup is k to the power p.
                      type: number
                      minimum: 0
                      exclusiveMinimum: true
                      maximum: 1
                    amdahl:
                      description: The fraction of the work that is parallel, by Amdahl's law.
                      type: number
                      minimum: 0
                      maximum: 1
                    points:
                      description: >-
                        Measured speedups, joined by straight lines from (0, 0) and (1, 1), and flat
                        after the last. They may dip.
                      type: array
                      minItems: 1
                      maxItems: 64
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys: [replicas]
                      items:
                        type: object
                        required: [replicas, speedup]
                        x-kubernetes-validations:
                          - rule: self.replicas != 1 || self.speedup == 1.0
                            message: the speedup of 1 replica is 1
                        properties:
                          replicas:
                            description: A count that was measured.
                            type: integer
                            minimum: 1
                            maximum: 1000000
                          speedup:
                            description: How many times faster it ran than on one replica.
                            type: number
                            minimum: 0
                            exclusiveMinimum: true
                            maximum: 1000000
                minReplicas:
                  description: >-
                    The fewest replicas that it can run on. It gets 0 (parked), or minReplicas,
                    minReplicas + step, and so on.
                  type: integer
                  minimum: 1
                  maximum: 1000000
                  default: 1
                maxReplicas:
                  description: The most replicas that it can use. Without it, the whole pool.
                  type: integer
                  minimum: 1
                  maximum: 1000000
                step:
                  description: The gap between the counts that it can run on.
                  type: integer
                  minimum: 1
                  maximum: 1000000
                  default: 1
                weight:
                  description: How much its waiting counts. Capped by the pool's maxWeight.
                  type: number
                  minimum: 0
                  exclusiveMinimum: true
                  maximum: 1000000
                  default: 1
                resizeCost:
                  description: >-
                    How long it makes no progress after its count changes. The higher this is, the
                    less often it is resized. Its progress reports correct it.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  default: 30s
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        : self >= 0
                      message: resizeCost must be a duration, such as 0, 30s or 2m
                checkpointInterval:
                  description: >-
                    For a job that cannot save when it is told to stop: how long it runs between
                    saves. A resize loses the work since the last save, and is priced accordingly.
                    Without it, the operator learns it from progress reports that fall back.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        && self.matches('[1-9]')
                        : self > 0
                      message: checkpointInterval must be a duration above 0, such as 90s or 30m
                minRunTime:
                  description: >-
                    How long it works, after a start or a resize, before it may be shrunk or parked.
                    Capped by the pool's minRunTimeLimit. It never holds another team's guarantee.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        : self >= 0
                      message: minRunTime must be a duration, such as 0, 90s or 10m
                startTimeout:
                  description: >-
                    How long the job's pods may take to be Ready, once they have nodes, before their
                    room is lent to other jobs. The wait doubles, up to 2h, each time that it runs
                    out. Without this field, the pool's startTimeout applies.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? (self.matches('^[0-9]+([.][0-9]+)?$')
                        ? double(self) >= 10.0 && double(self) <= 7200.0
                        : self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$')
                        && duration(self) >= duration('10s') && duration(self) <= duration('2h'))
                        : self >= 10 && self <= 7200
                      message: startTimeout must be a duration from 10s to 2h, such as 90s or 30m
                pool:
                  description: The MalleablePool whose nodes it shares. Not used with pools.
                  type: string
                  minLength: 1
                  maxLength: 253
                  default: default
                pools:
                  description: >-
                    In place of pool: the pools that it can run in, such as one for each type of
                    GPU. It is routed to one at a time. Create its workload suspended, or with 0
                    replicas, and without any pool's nodeSelector.
                  type: array
                  minItems: 1
                  maxItems: 8
                  x-kubernetes-list-type: set
                  items: {type: string, minLength: 1, maxLength: 253}
                speeds:
                  description: >-
                    How fast it runs in each of its pools. Its size is its run time at speed 1,
                    which is also the speed of a pool that is left out. Without this field, the
                    speeds are learned from the runs of its family.
                  type: object
                  maxProperties: 8
                  additionalProperties:
                    type: number
                    x-kubernetes-validations:
                      - rule: self >= 0.001 && self <= 1000.0
                        message: a speed must be from 0.001 to 1000
                suspend:
                  description: Park it, even if it is not parkable, until this is false again.
                  type: boolean
                  default: false
                parkable:
                  description: >-
                    Whether it may be scaled to 0 to make room. A parked job must be able to resume.
                    If false, it keeps minReplicas once it has started.
                  type: boolean
                  default: true
                endAtSize:
                  description: >-
                    For a kind that never ends by itself, such as a Deployment: scale it to 0 and
                    succeed once its size is used up.
                  type: boolean
                  default: false
                timeLimit:
                  description: >-
                    Stop it, as failed, once it has had ready replicas for this long in all.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        && self.matches('[1-9]')
                        : self > 0
                      message: timeLimit must be a duration above 0, such as 90m or 2d
                ttlSecondsAfterFinished:
                  description: >-
                    Delete this MalleableJob so long after it has succeeded or failed, with all that
                    it owns. Without it, it stays.
                  type: integer
                  format: int32
                  minimum: 0
            status:
              description: >-
                Written by the operator when something changes, and never merely because time has
                passed. `hesrpt status` shows progress up to the second.
              type: object
              properties:
                phase:
                  description: Pending, Running, Parked, Suspended, Succeeded or Failed.
                  type: string
                observedGeneration:
                  description: The generation of the spec that this status answers.
                  type: integer
                  format: int64
                targetUID:
                  description: >-
                    The uid of the target that this run is of. A consenting one with another uid
                    begins a new run.
                  type: string
                jobUID:
                  description: >-
                    The uid of the MalleableJob that this was written to. Any other means that it
                    has been restored from a backup.
                  type: string
                team: {description: 'Its team, if its pool has teams.', type: string}
                pool:
                  description: >-
                    For a job that has spec.pools: the one that it is in. The sizes and the work in
                    this status are in seconds on one replica of that pool.
                  type: string
                routing:
                  description: How the job came to be in that pool.
                  type: object
                  properties:
                    message: {description: What was forecast for it in each pool., type: string}
                    obstacles:
                      description: What keeps it out of its other pools.
                      type: array
                      items: {type: string}
                    speed: {description: 'Its speed here, declared or learned.', type: number}
                    speedIsGuessed:
                      description: No speed is declared, and its family has not run here.
                      type: boolean
                    handicap:
                      description: Its run time alone here, over that in its best pool.
                      type: number
                    workedElsewhere: {description: It has worked in another pool., type: boolean}
                    moveTime:
                      description: When it last left one pool for another.
                      type: string
                      format: date-time
                startTime:
                  description: When this run was submitted. Its slowdown counts from then.
                  type: string
                  format: date-time
                submittedBy:
                  description: The annotation hesrpt.io/submitted-by, as it was when this run started.
                  type: string
                firstRunTime:
                  description: When it first had a ready replica.
                  type: string
                  format: date-time
                slotSeconds:
                  description: The slots that its pods had held by meter.time, times the seconds.
                  type: number
                runningSeconds:
                  description: How long it had had ready replicas by meter.time.
                  type: number
                meter:
                  description: The slots that it has held since `time`, and whether it is running.
                  type: object
                  properties:
                    time: {type: string, format: date-time}
                    slots: {type: integer}
                    running: {type: boolean}
                replicas:
                  description: The count that the target has been given.
                  type: integer
                desiredReplicas:
                  description: The count that was decided. A grow waits for room to be freed.
                  type: integer
                readyReplicas:
                  description: The replicas that are ready, whose work is being counted.
                  type: integer
                share:
                  description: The fraction of the pool that desiredReplicas takes.
                  type: number
                progress:
                  description: >-
                    Its last report, or the part of its shards that are complete, or else its work
                    over its declared size when this was written. 0 if it has none of those.
                  type: number
                roundedSlowdown:
                  description: The slowdown to two decimals, which `kubectl get` shows.
                  type: number
                slowdown:
                  description: >-
                    Its time from start to finish, over its run time with the pool to itself.
                    A forecast until it has succeeded.
                  type: number
                resizes:
                  description: How often the operator has changed its count.
                  type: integer
                estimatedFinishTime:
                  description: When it will finish if no other job arrives.
                  type: string
                  format: date-time
                estimatedFinishRange:
                  description: >-
                    Holds its finish about four times in five, allowing for the doubt about its size
                    and for the jobs that may arrive.
                  type: object
                  properties:
                    earliest: {description: The start., type: string, format: date-time}
                    latest: {description: The end., type: string, format: date-time}
                estimateBasis:
                  description: What the estimate of its size rests on.
                  type: string
                pauses:
                  description: How long a resize stops it, as its reports show. These are used.
                  type: object
                  properties:
                    growSeconds: {description: When it grows or resumes., type: number}
                    shrinkSeconds: {description: When it shrinks., type: number}
                lostWork:
                  description: The work that it has had to do again, after going back to a checkpoint.
                  type: object
                  properties:
                    workSeconds:
                      description: All that resizes and crashes have lost, in seconds on one replica.
                      type: number
                    checkpointIntervalSeconds:
                      description: The interval by which its resizes are priced, declared or learned.
                      type: number
                    learnedIntervalSeconds:
                      description: The interval that its reports suggest, from how far they fall back.
                      type: number
                    fruitlessRuns:
                      description: How many times in a row it has been resized before its first save.
                      type: integer
                    run:
                      description: Its present stretch of work at one width.
                      type: object
                      properties:
                        startTime:
                          description: When the pause after its last resize ended, or will end.
                          type: string
                          format: date-time
                        progress: {description: The fraction that was done then., type: number}
                        replicas: {description: The count that the target has., type: integer}
                    interruption:
                      description: The last stretch, until its reports have shown how much of it was lost.
                      type: object
                      properties:
                        began: {description: The fraction done at its start., type: number}
                        reached: {description: The fraction done at its end., type: number}
                        speed: {description: The fraction that it did in a second., type: number}
                        presumedLost: {description: The fraction counted as lost so far., type: number}
                nextResize:
                  description: Its next change of count if no other job arrives.
                  type: object
                  properties:
                    time: {description: When., type: string, format: date-time}
                    replicas: {description: To how many., type: integer}
                finishTime:
                  description: When it succeeded or failed.
                  type: string
                  format: date-time
                failureMessage:
                  description: Why its target failed, in the target's words.
                  type: string
                ledger:
                  description: >-
                    What a restarted operator resumes from. The work done at any later moment is
                    workSeconds + rate * (that moment - time).
                  type: object
                  properties:
                    workSeconds:
                      description: The work done at `time`, in seconds on one replica.
                      type: number
                    time:
                      description: In the future during the pause that follows a resize.
                      type: string
                      format: date-time
                    rate: {description: The speedup of the ready replicas., type: number}
                    reportedProgress: {description: The last report taken in., type: number}
                    reportedTime: {description: When., type: string, format: date-time}
                    reportGapSeconds:
                      description: Its longest recent gap between reports, to judge a silence by.
                      type: number
                    unmeasuredProgress:
                      description: The progress that it reported before its speed was known.
                      type: number
                    unmeasuredWorkSeconds:
                      description: The work that was counted for that progress.
                      type: number
                    waitingSince:
                      description: The end of its last useful turn, from which maxWait runs.
                      type: string
                      format: date-time
                    runningSince:
                      description: When it last went from no ready replica to some.
                      type: string
                      format: date-time
                    completedShards: {description: The part of them that have succeeded., type: number}
                    adoptedLate:
                      description: It had been running before its work was counted.
                      type: boolean
                    resizeTime:
                      description: When the operator last changed its count.
                      type: string
                      format: date-time
                    pinnedReplicas:
                      description: >-
                        The replicas that could not be taken from it, by its spec when it last started.
                        An edit that raises them gives it no hold on another team's guarantee.
                      type: integer
                declared:
                  description: The size and speedup in the spec, or what stands in for those left out.
                  type: object
                  properties:
                    sizeIsDefault: {description: The spec has no size., type: boolean}
                    sizeSeconds: {description: Run time on one replica., type: number}
                    speedup:
                      description: As in the spec.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                learned:
                  description: The size and speedup that its reports or shards show. These are used.
                  type: object
                  properties:
                    sizeSeconds: {description: Run time on one replica., type: number}
                    speedup:
                      description: A curve of the declared kind, ready to paste into a spec.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    measurements:
                      description: Its measured speed at each width.
                      type: array
                      items:
                        type: object
                        properties:
                          replicas: {description: The width., type: integer}
                          rate: {description: The fraction of the job done a second., type: number}
                          precision:
                            description: One over the variance of the rate's logarithm.
                            type: number
                poolArrivals:
                  description: >-
                    How often jobs had arrived in its pool when this was written. A restarted
                    operator goes on from the fullest such record.
                  type: object
                  properties:
                    firstTime: {description: The first arrival., type: string, format: date-time}
                    latestTime: {description: The latest., type: string, format: date-time}
                    bursts: {description: Arrivals within 30 s count as one., type: integer}
                conditions:
                  description: Why it has what it has. Each message says what, if anything, to do.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type: {type: string}
                      status: {type: string}
                      reason: {type: string}
                      message: {type: string}
                      lastTransitionTime: {type: string, format: date-time}
                      observedGeneration: {type: integer, format: int64}
