# `job="hesrpt"` selects one install, `namespace` is what the Prometheus operator routes by, and the
# links lead to the runbook that the operator serves. The chart puts in its own of each.
#
# Only the leader exports gauges of jobs and pools. `max by` drops the pod's labels, and
# `max_over_time` spans the gap of a takeover, so that a new leader neither resolves an alert nor
# restarts its `for`.
groups:
  - name: hesrpt-operator
    rules:
      - alert: HesrptNoLeader
        expr: |
          max by (job) (hesrpt_leader{job="hesrpt"}) == 0
          or absent(hesrpt_leader{job="hesrpt"})
        for: 5m
        labels:
          severity: critical
          namespace: hesrpt-system
        annotations:
          summary: No hesrpt replica is leading
          description: >-
            Running jobs keep their replicas, but new and parked jobs get none. Start with
            `kubectl -n hesrpt-system get pods,lease`.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptnoleader

      # No `for`: the age is a duration already, and the liveness probe restarts the pod after 2m.
      - alert: HesrptCycleStalled
        expr: |
          max by (job) (
            hesrpt_heartbeat_age_seconds{job="hesrpt"} and hesrpt_leader{job="hesrpt"} == 1
          ) > 60
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: The hesrpt leader is stuck in a cycle
          description: Its loop has not come round for {{ $value | humanizeDuration }}.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptcyclestalled

      # A failed cycle is tried again after 5s, so one that keeps failing does so 60 times in 5m.
      - alert: HesrptCyclesFailing
        expr: |
          sum by (job) (increase(hesrpt_cycle_errors_total{job="hesrpt"}[5m])) > 10
        for: 5m
        labels:
          severity: critical
          namespace: hesrpt-system
        annotations:
          summary: hesrpt's cycles keep failing
          description: Jobs may not be resized. The leader's log has the exception.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptcyclesfailing

      - alert: HesrptWatchStale
        expr: |
          max by (job) (hesrpt_watch_age_seconds{job="hesrpt"}) > 300
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: hesrpt's view of the cluster is out of date
          description: A watch has heard nothing for {{ $value | humanizeDuration }}.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptwatchstale

  # Pools in dry-run are left out: their waits and resizes are pretended, and their grants never fail.
  - name: hesrpt-jobs
    rules:
      - alert: HesrptJobStarving
        expr: |
          max by (job, pool, job_namespace, malleablejob) (
            max_over_time(hesrpt_job_waiting_seconds{job="hesrpt"}[2m])
          )
          > on (job, pool) group_left ()
          max by (job, pool) (max_over_time(hesrpt_pool_max_wait_seconds{job="hesrpt"}[2m]))
          unless on (job, pool) max_over_time(hesrpt_pool_dry_run{job="hesrpt"}[2m]) == 1
        for: 30m
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: A job has waited longer than its pool's maxWait
          description: >-
            {{ $labels.job_namespace }}/{{ $labels.malleablejob }} has had no useful turn in pool
            {{ $labels.pool }} for {{ $value | humanizeDuration }}.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptjobstarving

      # By condition, not by granted over ready: the operator takes such a grant back between tries.
      - alert: HesrptGrantNotStarting
        expr: |
          max by (job, pool, job_namespace, malleablejob) (
            max_over_time(hesrpt_job_unmet_condition{
              job="hesrpt",
              condition="Scaled",
              reason=~"PodsUnschedulable|PodsNotCreated|PodsNotReady|PodsCrashing|WriteRejected"
            }[2m])
          )
        for: 20m
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: A job's replicas do not start
          description: >-
            `kubectl -n {{ $labels.job_namespace }} describe mjob {{ $labels.malleablejob }}`
            says why.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptgrantnotstarting

      # Per job that ran in the period, so that a pool that is merely busy does not set it off.
      - alert: HesrptResizeThrash
        expr: |
          sum by (job, pool) (increase(hesrpt_resizes_total{job="hesrpt"}[30m]))
          /
          clamp_min(
            max by (job, pool) (max_over_time(hesrpt_jobs{job="hesrpt", phase="Running"}[30m]))
            + sum by (job, pool) (increase(hesrpt_jobs_finished_total{job="hesrpt"}[30m])),
            1
          )
          > 10
          unless on (job, pool) max_over_time(hesrpt_pool_dry_run{job="hesrpt"}[30m]) == 1
        for: 15m
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: A pool's jobs are resized over and over
          description: >-
            Pool {{ $labels.pool }} saw {{ $value | printf "%.0f" }} resizes a job in 30 minutes.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptresizethrash

      - alert: HesrptNodesOverdue
        expr: |
          max by (job, pool) (max_over_time(hesrpt_pool_overdue_nodes{job="hesrpt"}[2m])) > 0
        for: 5m
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: Rented nodes have not come
          description: Pool {{ $labels.pool }} is still waiting for {{ $value }} of its nodes.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptnodesoverdue

      - alert: HesrptGuaranteeNotMet
        expr: |
          max by (job, pool, team) (
            max_over_time(hesrpt_team_unmet_guarantee_slots{job="hesrpt"}[2m])
          ) > 0
          unless on (job, pool) max_over_time(hesrpt_pool_dry_run{job="hesrpt"}[2m]) == 1
        for: 15m
        labels:
          severity: warning
          namespace: hesrpt-system
        annotations:
          summary: A team does not have its guarantee
          description: >-
            Team {{ $labels.team }} could use {{ $value }} more of the slots that it is guaranteed
            in pool {{ $labels.pool }}.
          runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptguaranteenotmet
