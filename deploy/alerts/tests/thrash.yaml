rule_files: [../rules.yaml]
tests:
  - name: two jobs trade nodes each minute, and the counters restart on the way
    interval: 1m
    input_series:
      - {series: 'hesrpt_resizes_total{job="hesrpt", pool="gpu", direction="grow"}', values: 0+1x20 1+1x30}
      - {series: 'hesrpt_resizes_total{job="hesrpt", pool="gpu", direction="shrink"}', values: 0+1x20 1+1x30}
      - {series: 'hesrpt_jobs{job="hesrpt", pool="gpu", phase="Running"}', values: 2x50}
      - {series: 'hesrpt_jobs{job="hesrpt", pool="gpu", phase="Succeeded"}', values: 500x50}
      - {series: 'hesrpt_jobs_finished_total{job="hesrpt", pool="gpu", outcome="succeeded"}', values: 0x50}
      - {series: 'hesrpt_pool_dry_run{job="hesrpt", pool="gpu"}', values: 0x50}
    alert_rule_test:
      - {alertname: HesrptResizeThrash, eval_time: 20m}
      - alertname: HesrptResizeThrash
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: hesrpt, pool: gpu, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: A pool's jobs are resized over and over
              description: Pool gpu saw 30 resizes a job in 30 minutes.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptresizethrash

  - name: a busy pool, where each of many short jobs is resized a few times
    interval: 1m
    input_series:
      - {series: 'hesrpt_resizes_total{job="hesrpt", pool="gpu", direction="grow"}', values: 0+20x50}
      - {series: 'hesrpt_jobs{job="hesrpt", pool="gpu", phase="Running"}', values: 2x50}
      - {series: 'hesrpt_jobs_finished_total{job="hesrpt", pool="gpu", outcome="succeeded"}', values: 0+5x50}
    alert_rule_test:
      - {alertname: HesrptResizeThrash, eval_time: 45m}

  - name: a pool in dry-run
    interval: 1m
    input_series:
      - {series: 'hesrpt_resizes_total{job="hesrpt", pool="trial", direction="grow"}', values: 0+20x50}
      - {series: 'hesrpt_jobs{job="hesrpt", pool="trial", phase="Running"}', values: 2x50}
      - {series: 'hesrpt_jobs_finished_total{job="hesrpt", pool="trial", outcome="succeeded"}', values: 0x50}
      - {series: 'hesrpt_pool_dry_run{job="hesrpt", pool="trial"}', values: 1x50}
    alert_rule_test:
      - {alertname: HesrptResizeThrash, eval_time: 45m}
