apiVersion: 1
providers:
  - name: fieldwatch
    type: file
    options:
      path: /etc/grafana/dashboards
