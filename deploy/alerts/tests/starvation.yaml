rule_files: [../rules.yaml]
tests:
  - name: a job waits on past maxWait, and the leader changes meanwhile
    interval: 1m
    input_series:
      - series: hesrpt_job_waiting_seconds{job="hesrpt", pod="a", pool="gpu", job_namespace="ml", malleablejob="train"}
        values: 3300+60x19 stale
      - series: hesrpt_pool_max_wait_seconds{job="hesrpt", pod="a", pool="gpu"}
        values: 3600x19 stale
      - series: hesrpt_job_waiting_seconds{job="hesrpt", pod="b", pool="gpu", job_namespace="ml", malleablejob="train"}
        values: _x21 4560+60x20
      - series: hesrpt_pool_max_wait_seconds{job="hesrpt", pod="b", pool="gpu"}
        values: _x21 3600x20
      - series: hesrpt_pool_dry_run{job="hesrpt", pod="b", pool="gpu"}
        values: _x21 0x20
    alert_rule_test:
      - {alertname: HesrptJobStarving, eval_time: 30m}
      - alertname: HesrptJobStarving
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: hesrpt, pool: gpu, job_namespace: ml, malleablejob: train, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: A job has waited longer than its pool's maxWait
              description: ml/train has had no useful turn in pool gpu for 1h 35m 0s.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptjobstarving

  - name: a job gets its turn soon after maxWait
    interval: 1m
    input_series:
      - series: hesrpt_job_waiting_seconds{job="hesrpt", pool="gpu", job_namespace="ml", malleablejob="train"}
        values: 3600+60x5 0x40
      - series: hesrpt_pool_max_wait_seconds{job="hesrpt", pool="gpu"}
        values: 3600x45
    alert_rule_test:
      - {alertname: HesrptJobStarving, eval_time: 5m}
      - {alertname: HesrptJobStarving, eval_time: 40m}

  - name: long waits in a patient pool, in one with maxWait off, and in one in dry-run
    interval: 1m
    input_series:
      - series: hesrpt_job_waiting_seconds{job="hesrpt", pool="patient", job_namespace="ml", malleablejob="a"}
        values: 7200+60x40
      - series: hesrpt_pool_max_wait_seconds{job="hesrpt", pool="patient"}
        values: 43200x40
      - series: hesrpt_job_waiting_seconds{job="hesrpt", pool="no-limit", job_namespace="ml", malleablejob="b"}
        values: 100000+60x40
      - series: hesrpt_job_waiting_seconds{job="hesrpt", pool="trial", job_namespace="ml", malleablejob="c"}
        values: 7200+60x40
      - series: hesrpt_pool_max_wait_seconds{job="hesrpt", pool="trial"}
        values: 3600x40
      - series: hesrpt_pool_dry_run{job="hesrpt", pool="trial"}
        values: 1x40
    alert_rule_test:
      - {alertname: HesrptJobStarving, eval_time: 40m}
