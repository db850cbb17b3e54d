global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - alerts.yml

scrape_configs:
  # The rules look for this job name. DNS gives an address for each worker.
  - job_name: ffsar
    dns_sd_configs:
      - names: [ffsar]
        type: A
        port: 9108
