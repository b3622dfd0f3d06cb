rule_files: [../rules.yaml]
tests:
  - name: the leader's loop stops coming round
    interval: 1m
    input_series:
      - {series: 'hesrpt_leader{job="hesrpt", pod="a"}', values: 1x3}
      - {series: 'hesrpt_heartbeat_age_seconds{job="hesrpt", pod="a"}', values: 0.5 30 90}
    alert_rule_test:
      - {alertname: HesrptCycleStalled, eval_time: 1m}
      - alertname: HesrptCycleStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: hesrpt, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: The hesrpt leader is stuck in a cycle
              description: Its loop has not come round for 1m 30s.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptcyclestalled

  - name: a new replica is slow to fill its caches, so its loop has not begun
    interval: 1m
    input_series:
      - {series: 'hesrpt_leader{job="hesrpt", pod="a"}', values: 1x3}
      - {series: 'hesrpt_heartbeat_age_seconds{job="hesrpt", pod="a"}', values: 0.5x3}
      - {series: 'hesrpt_leader{job="hesrpt", pod="b"}', values: 0x3}
      - {series: 'hesrpt_heartbeat_age_seconds{job="hesrpt", pod="b"}', values: 0+60x3}
    alert_rule_test:
      - {alertname: HesrptCycleStalled, eval_time: 3m}

  - name: every cycle fails, across a restart
    interval: 1m
    input_series:
      - {series: 'hesrpt_cycle_errors_total{job="hesrpt", pod="a"}', values: 0+12x5 0+12x5}
    alert_rule_test:
      - alertname: HesrptCyclesFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: hesrpt, severity: critical, namespace: hesrpt-system}
            exp_annotations:
              summary: hesrpt's cycles keep failing
              description: Jobs may not be resized. The leader's log has the exception.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptcyclesfailing

  - name: a cycle fails now and then
    interval: 1m
    input_series:
      - {series: 'hesrpt_cycle_errors_total{job="hesrpt", pod="a"}', values: 100+1x15}
    alert_rule_test:
      - {alertname: HesrptCyclesFailing, eval_time: 15m}

  - name: one watch falls silent
    interval: 1m
    input_series:
      - {series: 'hesrpt_watch_age_seconds{job="hesrpt", pod="a", resource="nodes"}', values: 25x6}
      - {series: 'hesrpt_watch_age_seconds{job="hesrpt", pod="a", resource="pods"}', values: 0+60x6}
    alert_rule_test:
      - {alertname: HesrptWatchStale, eval_time: 4m}
      - alertname: HesrptWatchStale
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: hesrpt, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: hesrpt's view of the cluster is out of date
              description: A watch has heard nothing for 6m 0s.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptwatchstale
