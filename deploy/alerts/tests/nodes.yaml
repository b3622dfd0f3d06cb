rule_files: [../rules.yaml]
tests:
  - name: one pool's nodes never come, and another's come late
    interval: 1m
    input_series:
      - series: hesrpt_pool_overdue_nodes{job="hesrpt", pool="h100"}
        values: 2x30
      - series: hesrpt_pool_overdue_nodes{job="hesrpt", pool="a100"}
        values: 1x1 0x28
    alert_rule_test:
      - {alertname: HesrptNodesOverdue, eval_time: 4m}
      - alertname: HesrptNodesOverdue
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: hesrpt, pool: h100, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: Rented nodes have not come
              description: Pool h100 is still waiting for 2 of its nodes.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptnodesoverdue
