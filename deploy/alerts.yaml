# Prometheus alert rules. docs/failures.md says what to do about each.
groups:
  - name: cierre
    rules:
      - alert: CierreNoWorker
        expr: absent(cierre_shard_running)
        for: 1m
        labels: { severity: page }
        annotations: { summary: No worker owns a shard. }
      - alert: CierreShardHalted
        expr: cierre_shard_halted == 1
        labels: { severity: page }
        annotations: { summary: "Shard {{ $labels.shard }} waits for a person. /readyz names the cause." }
      - alert: CierreShardNotRunning
        expr: cierre_shard_running == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: "Shard {{ $labels.shard }} cannot read from or write to Kafka." }
      - alert: CierreLagging
        expr: cierre_lag_records > 10000
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Shard {{ $labels.shard }} is {{ $value }} records behind." }
      - alert: CierreSeriesWithoutPrice
        expr: sum(cierre_series_without_price) > 0
        labels: { severity: page }
        annotations: { summary: "{{ $value }} series have no final price. The alerts topic says what is missing." }
      - alert: CierreSlowClose
        expr: cierre_close_to_publication_seconds > 600
        labels: { severity: warning }
        annotations: { summary: "Shard {{ $labels.shard }} published its first prices over ten minutes after the close." }
      - alert: CierreRejects
        expr: sum(increase(cierre_rejects_total[5m])) > 0
        labels: { severity: warning }
        annotations: { summary: Records were rejected. The rejects topic says why. }
      - alert: CierreManyRevisions
        expr: sum(increase(cierre_revisions_total[15m])) > 100
        labels: { severity: warning }
        annotations: { summary: "Prices keep changing: a feed is late or out of order." }
      - alert: CierreRedisDown
        expr: cierre_redis_up == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: The rolling windows are stale. Prices are not affected. }
