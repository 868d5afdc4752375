# For compose.yaml. Your own Prometheus needs only rules.yml, and to scrape every replica.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: fieldwatch
    static_configs:
      - targets: ["replica-1:9464", "replica-2:9464"]
