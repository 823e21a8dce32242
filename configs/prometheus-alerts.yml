# Alert rules for xrsbc. List this file under rule_files in prometheus.yml, and
# name the scrape job xrsbc. docs/metrics.md describes the metrics.
groups:
  - name: xrsbc-node
    rules:
      - alert: XrsbcDown
        expr: up{job="xrsbc"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: XrsbcUnprotected
        expr: xrsbc_ha_protected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Calls would not outlive the active node of {{ $labels.instance }}'s pair. /api/v1/status has the cause."

      - alert: XrsbcTrunkDown
        expr: xrsbc_sip_trunk_targets{state="up"} == 0 and ignoring (state) xrsbc_sip_trunk_targets{state="down"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No target of {{ $labels.trunk }} answers {{ $labels.instance }}."

      - alert: XrsbcTargetDown
        expr: xrsbc_sip_trunk_targets{state="down"} > 0 and ignoring (state) xrsbc_sip_trunk_targets{state="up"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Some targets of {{ $labels.trunk }} do not answer {{ $labels.instance }}. /api/v1/status names them."

      - alert: XrsbcTrunkUnregistered
        expr: xrsbc_sip_trunk_registered == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not registered with {{ $labels.trunk }}. /api/v1/status has the cause."

      - alert: XrsbcTrunkDemoted
        expr: xrsbc_sip_trunk_demoted == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} tries {{ $labels.trunk }} last, because its recent calls were bad."

      - alert: XrsbcRefusingCalls
        expr: rate(xrsbc_sip_refusals_total{reason=~"overload|call_limit|call_rate|media_ports"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is refusing calls: {{ $labels.reason }}."

      - alert: XrsbcDroppingAudio
        expr: increase(xrsbc_verdicts_total{cause="sbc_drop"}[15m]) > 5
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is harming calls by dropping their packets itself."

      - alert: XrsbcRecordsLost
        expr: |
          increase(xrsbc_records_dropped_total{reason!="redis_only"}[10m]) > 0
          or increase(xrsbc_records_removed_total{state="unpublished"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost call records."

      - alert: XrsbcStoreUnhealthy
        expr: xrsbc_store_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The database of {{ $labels.instance }} or its disk is failing; /api/v1/status has the cause."

      - alert: XrsbcDatabaseDamaged
        expr: xrsbc_store_damaged_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has set a damaged database aside. Check the disk and the log, and then remove the file."

      - alert: XrsbcConsumerGroupBehind
        expr: xrsbc_redis_holding_groups > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Records on {{ $labels.instance }} are waiting for a Redis consumer group to read on."

      - alert: XrsbcConsumerGroupDead
        expr: increase(xrsbc_redis_trimmed_unread_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has given up on a Redis consumer group, which is missing records."

      - alert: XrsbcRedisBacklog
        expr: min_over_time(xrsbc_redis_backlog[10m]) > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Records on {{ $labels.instance }} are waiting for Redis."

      - alert: XrsbcCollectorFailing
        expr: |
          sum without (result) (rate(xrsbc_vq_published_total{result!="accepted"}[5m])) > 0
          or sum without (result) (rate(xrsbc_hep_packets_total{result!="sent"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is dropping RFC 6035 reports or HEP packets."

  # Each rule needs 20 calls in its window, so that one bad call on a quiet trunk wakes nobody.
  - name: xrsbc-quality
    rules:
      - alert: XrsbcTrunkNotCompleting
        expr: |
          sum by (trunk) (increase(xrsbc_trunk_completions_total{result="failed"}[15m]))
          / (sum by (trunk) (increase(xrsbc_trunk_completions_total[15m])) >= 20) > 0.2
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The network of {{ $labels.trunk }} fails over 20 % of the calls that it is sent."

      # A dead trunk is sent no calls, so only this rule sees those that had nowhere to go.
      - alert: XrsbcCallsNotCompleting
        expr: |
          sum by (instance) (increase(xrsbc_completions_total{result="failed"}[15m]))
          / (sum by (instance) (increase(xrsbc_completions_total[15m])) >= 20) > 0.2
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Over 20 % of calls through {{ $labels.instance }} reach no callee on any trunk."

      - alert: XrsbcPoorMOS
        expr: |
          sum by (trunk, direction) (increase(xrsbc_trunk_mos_bucket{le="3.6"}[15m]))
          / (sum by (trunk, direction) (increase(xrsbc_trunk_mos_count[15m])) >= 20) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 10 % of calls on {{ $labels.trunk }} have an {{ $labels.direction }} MOS of 3.6 or less."

      - alert: XrsbcPacketLoss
        expr: |
          sum by (trunk, direction) (increase(xrsbc_trunk_loss_ratio_sum[15m]))
          / (sum by (trunk, direction) (increase(xrsbc_trunk_loss_ratio_count[15m])) >= 20) > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Mean {{ $labels.direction }} loss on {{ $labels.trunk }} is over 2 %."

      - alert: XrsbcLongRoundTrip
        expr: |
          sum by (trunk) (increase(xrsbc_trunk_rtt_seconds_sum[15m]))
          / (sum by (trunk) (increase(xrsbc_trunk_rtt_seconds_count[15m])) >= 20) > 0.3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The mean round trip on {{ $labels.trunk }} is over 300 ms."

      - alert: XrsbcMissingAudio
        expr: |
          sum by (trunk) (increase(xrsbc_trunk_verdicts_total{cause="no_media"}[15m]))
          / (sum by (trunk) (increase(xrsbc_trunk_calls_total{outcome="answered"}[15m])) >= 20) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 5 % of answered calls on {{ $labels.trunk }} lack audio."
