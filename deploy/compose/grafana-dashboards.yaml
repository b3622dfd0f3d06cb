apiVersion: 1
providers:
  - name: hesrpt
    type: file
    options:
      path: /etc/hesrpt/dashboards
