apiVersion: 1
providers:
  - name: ffsar
    type: file
    options:
      path: /etc/grafana/dashboards
