# A whole configuration for one router on this host. To extend another, copy `rule_files` and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The AsnpDown alert knows routers by this name.
  - job_name: asnp
    static_configs:
      # To add another node, set its `metrics` to an address that this host can reach, and list that.
      - targets: ["127.0.0.1:9464"]
