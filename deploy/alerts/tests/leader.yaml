rule_files: [../rules.yaml]
tests:
  - name: every replica stands by
    interval: 1m
    input_series:
      - {series: 'hesrpt_leader{job="hesrpt", pod="a"}', values: 1 0x10}
      - {series: 'hesrpt_leader{job="hesrpt", pod="b"}', values: 0x11}
    alert_rule_test:
      - {alertname: HesrptNoLeader, eval_time: 4m}
      - alertname: HesrptNoLeader
        eval_time: 7m
        exp_alerts: &no-leader
          - exp_labels: {job: hesrpt, severity: critical, namespace: hesrpt-system}
            exp_annotations:
              summary: No hesrpt replica is leading
              description: Running jobs keep their replicas, but new and parked jobs get none. Start with `kubectl -n hesrpt-system get pods,lease`.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptnoleader

  - name: the last replica comes and goes, while a dry-run beside it is healthy
    interval: 1m
    input_series:
      - {series: 'hesrpt_leader{job="hesrpt", pod="a"}', values: 1 stale _ 0 0 stale}
      - {series: 'hesrpt_leader{job="hesrpt-dry-run", pod="c"}', values: 1x10}
    alert_rule_test:
      - {alertname: HesrptNoLeader, eval_time: 7m, exp_alerts: *no-leader}

  - name: a standby takes over
    interval: 1m
    input_series:
      - {series: 'hesrpt_leader{job="hesrpt", pod="a"}', values: 1 1 stale}
      - {series: 'hesrpt_leader{job="hesrpt", pod="b"}', values: 0 0 0 1x10}
    alert_rule_test:
      - {alertname: HesrptNoLeader, eval_time: 2m}
      - {alertname: HesrptNoLeader, eval_time: 10m}
