# The dashboards, fed by the operator on a simulated cluster:
#
#   docker compose -f deploy/compose.yaml up --build
#   http://127.0.0.1:3000/d/hesrpt-slowdown?from=now-15m&var-window=1m&refresh=5s
name: hesrpt-demo

services:
  hesrpt:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [demo, --loop, "--metrics-address=:9464"]
    read_only: true
    cap_drop: [ALL]

  prometheus:
    image: prom/prometheus:v3.5.0
    depends_on: [hesrpt]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro

  grafana:
    image: grafana/grafana:11.6.0
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/hesrpt/dashboards/slowdown.json
    volumes:
      - ./compose/grafana-datasource.yaml:/etc/grafana/provisioning/datasources/hesrpt.yaml:ro
      - ./compose/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/hesrpt.yaml:ro
      - ./dashboards:/etc/hesrpt/dashboards:ro
