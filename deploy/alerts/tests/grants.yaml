rule_files: [../rules.yaml]
tests:
  - name: pods do not start, for one reason and then another, and the leader changes meanwhile
    interval: 1m
    input_series:
      - series: hesrpt_job_unmet_condition{job="hesrpt", pod="a", pool="gpu", job_namespace="ml", malleablejob="train", condition="Scaled", reason="PodsNotCreated"}
        values: 1x10 stale
      - series: hesrpt_job_unmet_condition{job="hesrpt", pod="b", pool="gpu", job_namespace="ml", malleablejob="train", condition="Scaled", reason="PodsUnschedulable"}
        values: _x12 1x15
    alert_rule_test:
      - {alertname: HesrptGrantNotStarting, eval_time: 15m}
      - alertname: HesrptGrantNotStarting
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: hesrpt, pool: gpu, job_namespace: ml, malleablejob: train, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: A job's replicas do not start
              description: "`kubectl -n ml describe mjob train` says why."
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptgrantnotstarting

  - name: one job starts late, one is resized often and one is parked
    interval: 1m
    input_series:
      - series: hesrpt_job_unmet_condition{job="hesrpt", pool="gpu", job_namespace="ml", malleablejob="a", condition="Scaled", reason="PodsNotReady"}
        values: 1x10 stale
      - series: hesrpt_job_unmet_condition{job="hesrpt", pool="gpu", job_namespace="ml", malleablejob="b", condition="Scaled", reason="Resizing"}
        values: 1x25
      - series: hesrpt_job_unmet_condition{job="hesrpt", pool="gpu", job_namespace="ml", malleablejob="c", condition="Allocated", reason="Outranked"}
        values: 1x25
    alert_rule_test:
      - {alertname: HesrptGrantNotStarting, eval_time: 25m}
