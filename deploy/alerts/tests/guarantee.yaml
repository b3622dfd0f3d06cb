rule_files: [../rules.yaml]
tests:
  - name: one team stays short, one is short while pods stop, and one only in a dry-run
    interval: 1m
    input_series:
      - series: hesrpt_team_unmet_guarantee_slots{job="hesrpt", pool="gpu", team="vision"}
        values: 4x30
      - series: hesrpt_team_unmet_guarantee_slots{job="hesrpt", pool="gpu", team="speech"}
        values: 8x3 0x26
      - series: hesrpt_team_unmet_guarantee_slots{job="hesrpt", pool="trial", team="vision"}
        values: 4x30
      - series: hesrpt_pool_dry_run{job="hesrpt", pool="trial"}
        values: 1x30
    alert_rule_test:
      - {alertname: HesrptGuaranteeNotMet, eval_time: 10m}
      - alertname: HesrptGuaranteeNotMet
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: hesrpt, pool: gpu, team: vision, severity: warning, namespace: hesrpt-system}
            exp_annotations:
              summary: A team does not have its guarantee
              description: Team vision could use 4 more of the slots that it is guaranteed in pool gpu.
              runbook_url: http://hesrpt.hesrpt-system.svc:9464/runbook#hesrptguaranteenotmet
