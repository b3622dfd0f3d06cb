apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: malleablepools.hesrpt.io
spec:
  group: hesrpt.io
  scope: Cluster
  names:
    kind: MalleablePool
    listKind: MalleablePoolList
    plural: malleablepools
    singular: malleablepool
    shortNames: [mpool, mpools]
    categories: [hesrpt]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - {name: Policy, type: string, jsonPath: .spec.policy}
        - {name: Objective, type: string, jsonPath: .spec.objective}
        - {name: Max-Wait, type: string, jsonPath: .spec.maxWait}
        - {name: Dry-Run, type: boolean, jsonPath: .spec.dryRun}
        - {name: Slot, type: string, jsonPath: .spec.slot}
        - {name: Slots, type: integer, jsonPath: .status.slots}
        - {name: Used, type: integer, jsonPath: .status.usedSlots}
        - {name: Jobs, type: integer, jsonPath: .status.jobs}
        - {name: Teams, type: string, jsonPath: .status.teamSummary}
        - {name: Problem, type: string, jsonPath: ".status.problems[0].reason"}
        - {name: Nodes, type: string, jsonPath: .spec.nodeSelector, priority: 1}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
      schema:
        openAPIV3Schema:
          description: >-
            A MalleablePool is a set of nodes that MalleableJobs share. Unless one of that name is
            applied, pool `default` is every Ready, schedulable, untainted node that no other pool
            has, at one replica a node.
          type: object
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              description: Which nodes the pool has, and how they are shared.
              type: object
              default: {}
              properties:
                nodeSelector:
                  description: >-
                    The labels of its nodes. A node that several pools match goes to one: a live
                    pool before one in dry-run, then the one with more labels here, then the older.
                  type: object
                  maxProperties: 32
                  additionalProperties: {type: string, maxLength: 63}
                tolerations:
                  description: The taints that its nodes may have, as on a pod.
                  type: array
                  maxItems: 32
                  items:
                    type: object
                    properties:
                      key: {type: string, maxLength: 317}
                      operator: {type: string, enum: [Equal, Exists]}
                      value: {type: string, maxLength: 63}
                      effect: {type: string, enum: ["", NoSchedule, PreferNoSchedule, NoExecute]}
                slot:
                  description: >-
                    The resources of one replica, such as `nvidia.com/gpu: 1`. A larger replica
                    takes several slots. Without it, a slot is a whole node.
                  type: object
                  maxProperties: 16
                  additionalProperties:
                    x-kubernetes-int-or-string: true
                    maxLength: 32
                    x-kubernetes-validations:
                      # Kubernetes 1.30 to 1.33 ignore maxLength here when they estimate a rule's
                      # cost, and their budget allows only one operation that reads the string.
                      # To them `type(self) == string` and isQuantity() would be two more. Text
                      # that is not a quantity makes quantity() fail, which refuses the pool too.
                      - rule: >-
                          type(self) in [string]
                          ? quantity(self).isGreaterThan(quantity('0'))
                          : self > 0
                        message: each amount must be a quantity above 0, such as 1, 500m or 8Gi
                namespaceSelector:
                  description: The namespaces whose jobs may use it. Without it, all may.
                  type: object
                  properties:
                    matchLabels:
                      type: object
                      maxProperties: 32
                      additionalProperties: {type: string, maxLength: 63}
                    matchExpressions:
                      type: array
                      maxItems: 32
                      items:
                        type: object
                        required: [key, operator]
                        properties:
                          key: {type: string, maxLength: 317}
                          operator: {type: string, enum: [In, NotIn, Exists, DoesNotExist]}
                          values:
                            type: array
                            maxItems: 256
                            items: {type: string, maxLength: 63}
                objective:
                  description: The mean to minimise.
                  type: string
                  enum: [slowdown, flow-time]
                  default: slowdown
                policy:
                  description: How to share it. All but hesrpt are baselines, there to compare with.
                  type: string
                  enum: [hesrpt, hesrpt-rounded, equi, srpt, rs, hell, knee, rigid, fair-speedup, backfill]
                  default: hesrpt
                maxWait:
                  description: >-
                    How long a job goes without a useful run before it is owed a turn, or "off" in
                    quotes. Those that are owed one take it in order, within turnShare.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  default: 12h
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self == 'off'
                        || self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        && self.matches('[1-9]')
                        : self > 0
                      message: maxWait must be a duration above 0, such as 30m or 12h, or "off"
                turnShare:
                  description: The part of the pool that turns under maxWait may take.
                  type: number
                  minimum: 0
                  exclusiveMinimum: true
                  maximum: 1
                  default: 0.25
                maxWeight:
                  description: The cap on its jobs' weights.
                  type: number
                  minimum: 0
                  exclusiveMinimum: true
                  maximum: 1000000
                  default: 1
                minRunTimeLimit:
                  description: >-
                    The cap on its jobs' minRunTime, and on how long a job that keeps losing its
                    work is left alone to reach a checkpoint. 0 turns both off.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  default: 1h
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        : self >= 0
                      message: minRunTimeLimit must be a duration, such as 0, 30m or 2h
                startTimeout:
                  description: >-
                    How long a job's pods may take to be Ready, once they have nodes, before their
                    room is lent to other jobs. The wait doubles, up to 2h, each time that it runs
                    out. A job's own startTimeout overrides this one.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  default: 10m
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? (self.matches('^[0-9]+([.][0-9]+)?$')
                        ? double(self) >= 10.0 && double(self) <= 7200.0
                        : self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$')
                        && duration(self) >= duration('10s') && duration(self) <= duration('2h'))
                        : self >= 10 && self <= 7200
                      message: startTimeout must be a duration from 10s to 2h, such as 90s or 30m
                otherPods:
                  description: >-
                    With MakeRoom, pods that hesrpt does not manage count against their namespaces'
                    teams, and jobs shrink for one that is Pending and within what its team is due.
                    Such a pod is never changed or deleted.
                  type: string
                  enum: [Ignore, MakeRoom]
                  default: Ignore
                autoscale:
                  description: >-
                    For a pool whose nodes are rented. The operator works out how many are worth
                    having, and asks the cluster's autoscaler for that many. The chart must name
                    the pool in autoscale.pools.
                  type: object
                  required: [maxNodes]
                  x-kubernetes-validations:
                    - rule: self.minNodes <= self.maxNodes
                      message: minNodes must be at most maxNodes
                  properties:
                    minNodes:
                      description: Kept even while there is no work, so that a job starts at once.
                      type: integer
                      minimum: 0
                      default: 0
                    maxNodes:
                      description: The most nodes that are asked for.
                      type: integer
                      minimum: 0
                      maximum: 5000
                    worth:
                      description: The slot-hours that you would pay to end a job an hour sooner.
                      type: number
                      minimum: 0
                      maximum: 1000000
                      default: 4
                    nodeDelay:
                      description: >-
                        How long a node takes to come. None is rented for work that will end
                        sooner, and one is overdue after three times as long.
                      x-kubernetes-int-or-string: true
                      maxLength: 64
                      default: 3m
                      x-kubernetes-validations:
                        - rule: >-
                            type(self) == string
                            ? self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h))+)$')
                            && self.matches('[1-9]')
                            : self > 0
                          message: nodeDelay must be a duration above 0, such as 90s or 5m
                    nodeAllocatable:
                      description: >-
                        What one node has, used until the pool has had one. Without this, the first
                        node is rented alone.
                      type: object
                      maxProperties: 32
                      additionalProperties:
                        x-kubernetes-int-or-string: true
                dryRun:
                  description: Decide, log and export for this pool, but resize none of its jobs.
                  type: boolean
                  default: false
                teams:
                  description: >-
                    With this or maxLag, the pool is shared by team. A namespace that no team
                    selects is a team of its own, of weight 1.
                  type: array
                  maxItems: 256
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [name]
                  items:
                    type: object
                    required: [name, namespaceSelector]
                    x-kubernetes-validations:
                      - rule: "!has(self.limit) || !has(self.guaranteed) || self.limit >= self.guaranteed"
                        message: a team's limit must be at least its guarantee
                    properties:
                      name:
                        description: Lower-case letters, digits and dashes. No two may be alike.
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([a-z0-9-]*[a-z0-9])?$
                      namespaceSelector:
                        description: Its namespaces. One that several teams select goes to the first.
                        type: object
                        properties:
                          matchLabels:
                            type: object
                            maxProperties: 32
                            additionalProperties: {type: string, maxLength: 63}
                          matchExpressions:
                            type: array
                            maxItems: 32
                            items:
                              type: object
                              required: [key, operator]
                              properties:
                                key: {type: string, maxLength: 317}
                                operator: {type: string, enum: [In, NotIn, Exists, DoesNotExist]}
                                values:
                                  type: array
                                  maxItems: 256
                                  items: {type: string, maxLength: 63}
                      weight:
                        description: Its share, relative to the other teams that have work.
                        type: number
                        minimum: 0
                        exclusiveMinimum: true
                        maximum: 1000000
                        default: 1
                      guaranteed:
                        description: Slots that it has on demand, and lends while it has no use for them.
                        type: integer
                        minimum: 0
                        maximum: 100000
                      limit:
                        description: The most slots that it is given.
                        type: integer
                        minimum: 0
                maxLag:
                  description: >-
                    How long a team may go without its entitlement, so that others' short jobs can
                    borrow it. 1h if there are teams. 0 gives fixed shares, and "off" leaves only
                    guarantees and limits.
                  x-kubernetes-int-or-string: true
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: >-
                        type(self) == string
                        ? self == 'off'
                        || self.matches('^([0-9]+([.][0-9]+)?|([0-9]+([.][0-9]+)?(ms|s|m|h|d))+)$')
                        : self >= 0
                      message: maxLag must be a duration, such as 0, 30m or 1h, or "off"
            status:
              description: >-
                Written by the operator when something changes, and never merely because time has
                passed.
              type: object
              properties:
                slots: {description: Its room for managed jobs., type: integer}
                usedSlots:
                  description: The room that is granted, or still held by pods that are stopping.
                  type: integer
                jobs: {description: Its jobs that have not ended., type: integer}
                dryRun: {description: Whether these figures are only pretended., type: boolean}
                teamSummary:
                  description: >-
                    For the four teams that want most: holding / entitlement, and lag in slot-hours.
                  type: string
                teams:
                  description: Each that has jobs, a guarantee or some lag, up to 1,000.
                  type: array
                  items:
                    type: object
                    properties:
                      name: {description: The team's or else its namespace's., type: string}
                      wanted: {description: The slots that it could use., type: integer}
                      entitlement: {description: Its fair share of slots., type: number}
                      holding: {description: The slots that it was last given., type: integer}
                      usableGuarantee:
                        description: As much of its guarantee as its jobs could hold now.
                        type: integer
                      lagSlotSeconds:
                        description: How far it was behind its entitlement at lagTime.
                        type: number
                      lagTime:
                        description: When these last changed. `hesrpt status --teams` has the lag now.
                        type: string
                        format: date-time
                      owedSince:
                        description: Set while it is given its entitlement because of its lag.
                        type: string
                        format: date-time
                otherPods:
                  description: >-
                    Under MakeRoom, the slots of the pods that hesrpt does not manage, for up to
                    1,000 teams.
                  type: array
                  items:
                    type: object
                    properties:
                      team: {description: The team's name or else the namespace's., type: string}
                      running: {description: The slots of pods that have nodes., type: integer}
                      pending: {description: The slots of pods that wait for room., type: integer}
                      makingRoom:
                        description: The part of pending for which jobs are being shrunk.
                        type: integer
                autoscale:
                  description: For a pool whose nodes are rented.
                  type: object
                  properties:
                    wantedNodes: {description: The nodes that it asks for., type: integer}
                    nodes: {description: The nodes that are Ready and have slots., type: integer}
                    idleNodes: {description: Those that are not in use., type: integer}
                    nodeSlots: {description: The slots of a new node. 0 until known., type: integer}
                    waitingSince:
                      description: Set while it has fewer nodes than it wants.
                      type: string
                      format: date-time
                    slotHours:
                      description: The slots of its nodes, times how long it had them, up to slotHoursTime.
                      type: number
                    slotHoursTime:
                      description: When its number of nodes last changed.
                      type: string
                      format: date-time
                    nodeTemplate:
                      description: One of its nodes, remembered for when it has none.
                      type: object
                      properties:
                        labels:
                          description: The node's labels.
                          type: object
                          additionalProperties: {type: string}
                        taints:
                          description: The node's taints.
                          type: array
                          items:
                            type: object
                            properties:
                              key: {type: string}
                              value: {type: string}
                              effect: {type: string}
                        allocatable:
                          description: What DaemonSets leave of it.
                          type: object
                          additionalProperties: {type: number}
                problems:
                  description: What its administrator should correct.
                  type: array
                  items:
                    type: object
                    properties:
                      reason: {type: string}
                      message: {type: string}
