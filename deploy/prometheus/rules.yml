# Networks move between replicas, so each rule sums over the replicas, or takes their maximum.
groups:
  - name: fieldwatch-service
    rules:
      - alert: FieldwatchDown
        expr: absent(fieldwatch_build_info)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of fieldwatch is being scraped.
          runbook_url: docs/runbook.md#fieldwatchdown

      # The look back keeps the alert up when every replica that knew the network has gone.
      - alert: FieldwatchNoOwner
        expr: |
          group by (job, namespace, network) (last_over_time(fieldwatch_sites[1d]))
          unless max by (job, namespace, network) (fieldwatch_network_owned) == 1
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: No replica owns {{ $labels.network }}.
          runbook_url: docs/runbook.md#fieldwatchnoowner

      # An average, since a failing network runs for a moment at each retry.
      - alert: FieldwatchNetworkStopped
        expr: |
          max by (job, namespace, network, state) (
            avg_over_time(fieldwatch_network_state{state=~"waiting|paused|failed"}[3m])
          ) > 0.5
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.network }} is in the state {{ $labels.state }}."
          runbook_url: docs/runbook.md#fieldwatchnetworkstopped

      # A network that has never published is timed from its owner's start.
      # The twentieth of a period allows for a day of 25 hours.
      - alert: FieldwatchEstimateOverdue
        expr: |
          max by (job, namespace, network) (
            time() - (
              fieldwatch_last_estimate_timestamp_seconds
              or (fieldwatch_network_owned == 1) * ignoring (network) group_left
                process_start_time_seconds
            )
            > 1.05 * fieldwatch_period_seconds + fieldwatch_grace_seconds
          )
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.network }} has published no estimate for {{ $value | humanizeDuration }}."
          runbook_url: docs/runbook.md#fieldwatchestimateoverdue

      - alert: FieldwatchSnapshotStale
        expr: |
          time() - max by (job, namespace, network) (fieldwatch_last_snapshot_timestamp_seconds)
          > 300
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} has committed no snapshot for {{ $value | humanizeDuration }}."
          runbook_url: docs/runbook.md#fieldwatchsnapshotstale

      - alert: FieldwatchLagGrowing
        expr: |
          max by (job, namespace, network) (fieldwatch_lag_records) > 1000
          and deriv(max by (job, namespace, network) (fieldwatch_lag_records)[10m:1m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} is {{ $value | humanize }} records behind, and losing ground."
          runbook_url: docs/runbook.md#fieldwatchlaggrowing

      # Replicas fall behind at every rolling restart, so a finding must last.
      - alert: FieldwatchGuaranteeAtRisk
        expr: |
          max by (job, namespace, network, code, subject) (
            fieldwatch_finding{code=~"few_replicas|min_insync_replicas|under_replicated|topic_unavailable|unclean_election|compacted|short_retention|size_retention|timestamp_type|eviction|compacted_earlier|topic_replaced|estimates_gone"}
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The audit of {{ $labels.network }} finds {{ $labels.code }} in {{ $labels.subject }}.
          runbook_url: docs/runbook.md#fieldwatchguaranteeatrisk

  - name: fieldwatch-data
    rules:
      - alert: FieldwatchAheadOfClock
        expr: max by (job, namespace, network, subject) (fieldwatch_finding{code="ahead_of_clock"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.network }} has closed periods that have not yet ended."
          runbook_url: docs/runbook.md#fieldwatchaheadofclock

      - alert: FieldwatchPeriodsHeld
        expr: max by (job, namespace, network, subject) (fieldwatch_finding{code="periods_held"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: No period of {{ $labels.network }} is closing ({{ $labels.subject }}).
          runbook_url: docs/runbook.md#fieldwatchperiodsheld

      - alert: FieldwatchSiteClock
        expr: max by (job, namespace, network, subject) (fieldwatch_finding{code="site_clock"})
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The clock of {{ $labels.subject }} in {{ $labels.network }} is not believed.
          runbook_url: docs/runbook.md#fieldwatchsiteclock

      # A duplicate or a skipped message loses nothing.
      - record: network_reason:fieldwatch_readings:increase1h
        expr: |
          sum by (job, namespace, network, reason) (
            increase(fieldwatch_readings_total{outcome!="skipped", reason!="duplicate"}[1h])
          )

      - alert: FieldwatchManyRejected
        expr: |
          (sum without (reason) (network_reason:fieldwatch_readings:increase1h{reason!~"|late"}) >= 10)
          / sum without (reason) (network_reason:fieldwatch_readings:increase1h) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} rejected {{ $value | humanizePercentage }} of the last hour's readings."
          runbook_url: docs/runbook.md#fieldwatchmanyrejected

      - alert: FieldwatchManyLate
        expr: |
          (sum without (reason) (network_reason:fieldwatch_readings:increase1h{reason="late"}) >= 10)
          / sum without (reason) (network_reason:fieldwatch_readings:increase1h) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} got {{ $value | humanizePercentage }} of the last hour's readings too late."
          runbook_url: docs/runbook.md#fieldwatchmanylate

      # A revision runs the filter again, so this is a matter of cost. Nothing is lost.
      - alert: FieldwatchAlwaysRevising
        expr: |
          sum by (job, namespace, network) (
            rate(fieldwatch_step_duration_seconds_sum{phase="revise"}[30m])
          ) > 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} spends {{ $value | humanizePercentage }} of its time on revisions."
          runbook_url: docs/runbook.md#fieldwatchalwaysrevising

      # Just after a period closes, its estimate is the latest word.
      - alert: FieldwatchProvisionalOverdue
        expr: |
          max by (job, namespace, network) (
            time() - (
              fieldwatch_provisional_as_of_timestamp_seconds
              or fieldwatch_last_period_end_timestamp_seconds
            )
            > 2 * fieldwatch_provisional_seconds + fieldwatch_grace_seconds
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The latest estimate of {{ $labels.network }} is of readings {{ $value | humanizeDuration }} old.
          runbook_url: docs/runbook.md#fieldwatchprovisionaloverdue

      - alert: FieldwatchSitesNearLimit
        expr: |
          max by (job, namespace, network) (fieldwatch_sites / fieldwatch_sites_limit) >= 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} has {{ $value | humanizePercentage }} of the sites that it may have."
          runbook_url: docs/runbook.md#fieldwatchsitesnearlimit

      # Against the network's own habit, since many never hear from all their sites at once.
      - alert: FieldwatchSitesSilent
        expr: |
          max by (job, namespace, network) (fieldwatch_sites_reporting)
          <= 0.5 * avg_over_time(max by (job, namespace, network) (fieldwatch_sites_reporting)[7d:10m])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Only {{ $value }} sites of {{ $labels.network }} reported in the latest period.
          runbook_url: docs/runbook.md#fieldwatchsitessilent

  # In its first periods a filter has little but its prior, and both of these are expected.
  - name: fieldwatch-model
    rules:
      - alert: FieldwatchFilterDegenerate
        expr: |
          max by (job, namespace, network, code) (
            fieldwatch_filter_warning{code!~"poor_coverage|naive_is_better|outlier"}
          )
          and on (job, namespace, network) fieldwatch_last_step >= 30
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The filter of {{ $labels.network }} warns of {{ $labels.code }}.
          runbook_url: docs/runbook.md#fieldwatchfilterdegenerate

      # These warnings wait for enough evidence themselves, so a young network is not excused.
      - alert: FieldwatchModelDoesNotFit
        expr: |
          max by (job, namespace, network, code) (
            fieldwatch_filter_warning{code=~"poor_coverage|naive_is_better|outlier"}
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The model of {{ $labels.network }} does not fit its readings ({{ $labels.code }}).
          runbook_url: docs/runbook.md#fieldwatchmodeldoesnotfit

      # The ratio is of the readings outside their intervals to those that should be.
      - alert: FieldwatchForecastsMiscalibrated
        expr: |
          max by (job, namespace, network) (
            fieldwatch_forecast_coverage_ratio
            unless (1 - fieldwatch_forecast_coverage_ratio) / (1 - fieldwatch_forecast_interval_ratio)
              > 0.2 < 2
            and fieldwatch_last_step >= 30
          )
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The forecast intervals of {{ $labels.network }} hold {{ $value | humanizePercentage }} of its readings.
          runbook_url: docs/runbook.md#fieldwatchforecastsmiscalibrated
