# Prometheus alert rules for one deployment, whose workers are each scraped under the job name cierre.
# docs/deploying.md has the scrape configuration, and says what to do about each alert.
groups:
  - name: cierre
    rules:
      - alert: CierreNoWorker
        expr: absent(cierre_shard_running)
        for: 1m
        labels: { severity: page }
        annotations: { summary: No worker owns a shard. }
      # An average, because a worker that keeps crashing answers now and then.
      - alert: CierreWorkerDown
        expr: avg_over_time(up{job="cierre"}[2m]) < 0.5
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "The worker at {{ $labels.instance }} is down, or keeps restarting." }
      # A pod that is gone is not down: it is no longer a target. The inner minimum ignores a pod and its
      # replacement overlapping.
      - alert: CierreWorkerMissing
        expr: count(up{job="cierre"}) < max_over_time(min_over_time(count(up{job="cierre"})[10m:1m])[1d:5m])
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The number of workers has fallen to {{ $value }} within the last day." }
      - alert: CierreShardHalted
        expr: cierre_shard_halted == 1
        labels: { severity: page }
        annotations: { summary: "Shard {{ $labels.shard }} waits for a person. /readyz names the cause." }
      - alert: CierreClockWrong
        expr: max by (job, instance) (cierre_clock_wrong) == 1
        labels: { severity: page }
        annotations: { summary: "A wrong clock holds the deadlines at {{ $labels.instance }}. /readyz says by how much." }
      - alert: CierreShardNotRunning
        expr: cierre_shard_running == 0 unless cierre_shard_halted == 1
        for: 1m
        labels: { severity: page }
        annotations: { summary: "Shard {{ $labels.shard }} cannot read from or write to Kafka." }
      # A shard whose outputs are refused runs for a moment between failures, which resets the rule above.
      - alert: CierreKafkaKeepsFailing
        expr: increase(cierre_kafka_failures_total[3m]) > 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "Shards at {{ $labels.instance }} keep starting again. The log names the cause." }
      - alert: CierreLagging
        expr: cierre_lag_records > 10000
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Shard {{ $labels.shard }} is {{ $value }} records behind." }
      # Kafka itself aborts a transaction that its producer has left, by default after a minute.
      - alert: CierreInputHeld
        expr: cierre_inputs_held > 0
        for: 90s
        labels: { severity: page }
        annotations: { summary: "Shard {{ $labels.shard }} waits for an open transaction. /readyz says where." }
      - alert: CierreInputMissing
        expr: max by (underlying, input) (cierre_input_missing) == 1
        labels: { severity: page }
        annotations: { summary: "{{ $labels.underlying }} lacks its {{ $labels.input }}. Send it with `cierre send`." }
      - alert: CierreSeriesWithoutPrice
        expr: sum(cierre_series_without_price) > 0
        labels: { severity: page }
        annotations: { summary: "{{ $value }} series have no price. `cierre status` says what is missing." }
      - alert: CierreSlowClose
        expr: cierre_close_to_publication_seconds > 600
        labels: { severity: warning }
        annotations: { summary: "Shard {{ $labels.shard }} published its first prices over ten minutes after the close." }
      # increase() misses what a worker counted before its first scrape. So for a worker younger than the range, this
      # rule and the next take its whole count if that is more.
      - alert: CierreRejects
        expr: |
          sum(
            (cierre_rejects_total and time() - process_start_time_seconds < 5 * 60) > increase(cierre_rejects_total[5m])
            or increase(cierre_rejects_total[5m])
          ) > 0
        labels: { severity: warning }
        annotations: { summary: Records were rejected. The rejects topic says why. }
      - alert: CierreManyRevisions
        expr: |
          sum(
            (cierre_revisions_total and time() - process_start_time_seconds < 15 * 60) > increase(cierre_revisions_total[15m])
            or increase(cierre_revisions_total[15m])
          ) > 100
        labels: { severity: warning }
        annotations: { summary: "Prices keep changing: a feed is late or out of order." }
      - alert: CierreRedisDown
        expr: cierre_redis_up == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: The rolling windows are stale. Prices are not affected. }
      # Feeds are scraped under the job name cierre-feed.
      - alert: CierreFeedStopped
        expr: avg_over_time(up{job="cierre-feed"}[1m]) < 0.5 or cierre_feed_ready == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: "The feed at {{ $labels.instance }} is down, or not publishing. /readyz says why." }
      - alert: CierreFeedGap
        expr: >-
          increase(cierre_feed_faults_total{code="feed_gap"}[15m]) > 0
          or (cierre_feed_faults_total{code="feed_gap"} > 0 and on (instance) time() - process_start_time_seconds < 900)
        labels: { severity: page }
        annotations: { summary: "The feed {{ $labels.feed }} has lost records. `cierre status` gives their range." }
