# No alert rules: the demo runs faster than real time, so it would look like thrash.
global:
  scrape_interval: 1s
scrape_configs:
  - job_name: hesrpt
    static_configs:
      - targets: ["hesrpt:9464"]
