# For promtool test rules. Each rule has series that must fire it and series that must not.
rule_files: [../../configs/prometheus-alerts.yml]
tests:
  - name: XrsbcDown
    interval: 1m
    input_series:
      - {series: 'up{job="xrsbc",instance="a"}', values: 0x30}
      - {series: 'up{job="xrsbc",instance="b"}', values: 1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcDown
        exp_alerts:
          - exp_labels: {severity: critical, job: xrsbc, instance: a}
            exp_annotations: {summary: "a cannot be scraped."}

  - name: XrsbcUnprotected
    interval: 1m
    input_series:
      - {series: 'xrsbc_ha_protected{instance="a"}', values: 0x30}
      - {series: 'xrsbc_ha_protected{instance="b"}', values: 1x29 0}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcUnprotected
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "Calls would not outlive the active node of a's pair. /api/v1/status has the cause."}

  - name: XrsbcTrunkDown
    interval: 1m
    input_series:
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="dead",state="up"}', values: 0x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="dead",state="down"}', values: 2x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="half",state="up"}', values: 1x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="half",state="down"}', values: 1x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="inbound",state="up"}', values: 0x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="inbound",state="down"}', values: 0x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcTrunkDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, trunk: dead, state: up}
            exp_annotations: {summary: "No target of dead answers a."}

  - name: XrsbcTargetDown
    interval: 1m
    input_series:
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="dead",state="up"}', values: 0x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="dead",state="down"}', values: 2x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="half",state="up"}', values: 1x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="half",state="down"}', values: 1x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="well",state="up"}', values: 2x30}
      - {series: 'xrsbc_sip_trunk_targets{instance="a",trunk="well",state="down"}', values: 0x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcTargetDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, trunk: half, state: down}
            exp_annotations: {summary: "Some targets of half do not answer a. /api/v1/status names them."}

  - name: XrsbcTrunkDemoted
    interval: 1m
    input_series:
      - {series: 'xrsbc_sip_trunk_demoted{instance="a",trunk="lossy"}', values: 1x30}
      - {series: 'xrsbc_sip_trunk_demoted{instance="a",trunk="good"}', values: 0x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcTrunkDemoted
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, trunk: lossy}
            exp_annotations: {summary: "a tries lossy last, because its recent calls were bad."}

  - name: XrsbcTrunkUnregistered
    interval: 1m
    input_series:
      - {series: 'xrsbc_sip_trunk_registered{instance="a",trunk="refused"}', values: 0x30}
      - {series: 'xrsbc_sip_trunk_registered{instance="a",trunk="starting"}', values: 1x29 0}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcTrunkUnregistered
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, trunk: refused}
            exp_annotations: {summary: "a is not registered with refused. /api/v1/status has the cause."}

  - name: XrsbcRefusingCalls
    interval: 1m
    input_series:
      - {series: 'xrsbc_sip_refusals_total{instance="a",reason="media_ports"}', values: 0+1x30}
      - {series: 'xrsbc_sip_refusals_total{instance="a",reason="not_a_trunk"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcRefusingCalls
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: media_ports}
            exp_annotations: {summary: "a is refusing calls: media_ports."}

  - name: XrsbcDroppingAudio
    interval: 1m
    input_series:
      - {series: 'xrsbc_verdicts_total{cause="sbc_drop",instance="a"}', values: 0+1x30}
      - {series: 'xrsbc_verdicts_total{cause="sbc_drop",instance="b"}', values: 0x20 1x10}
      - {series: 'xrsbc_verdicts_total{cause="loss",instance="b"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcDroppingAudio
        exp_alerts:
          - exp_labels: {severity: critical, cause: sbc_drop, instance: a}
            exp_annotations: {summary: "a is harming calls by dropping their packets itself."}

  - name: XrsbcRecordsLost
    interval: 1m
    input_series:
      - {series: 'xrsbc_records_dropped_total{instance="a"}', values: 0x25 1x5}
      - {series: 'xrsbc_records_dropped_total{instance="d",reason="redis_only"}', values: 0x25 1x5}
      - {series: 'xrsbc_records_removed_total{instance="b",state="unpublished"}', values: 0+1x30}
      - {series: 'xrsbc_records_removed_total{instance="c",state="published"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcRecordsLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a has lost call records."}
          - exp_labels: {severity: critical, instance: b, state: unpublished}
            exp_annotations: {summary: "b has lost call records."}

  - name: XrsbcStoreUnhealthy
    interval: 1m
    input_series:
      - {series: 'xrsbc_store_healthy{instance="a"}', values: 1x25 0x5}
      - {series: 'xrsbc_store_healthy{instance="b"}', values: 1x29 0}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcStoreUnhealthy
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The database of a or its disk is failing; /api/v1/status has the cause."}

  - name: XrsbcDatabaseDamaged
    interval: 1m
    input_series:
      - {series: 'xrsbc_store_damaged_files{instance="a"}', values: 0x29 1}
      - {series: 'xrsbc_store_damaged_files{instance="b"}', values: 1x20 0x10}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcDatabaseDamaged
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a has set a damaged database aside. Check the disk and the log, and then remove the file."}

  - name: XrsbcConsumerGroupBehind
    interval: 1m
    input_series:
      - {series: 'xrsbc_redis_holding_groups{instance="a"}', values: 0x10 1x20}
      - {series: 'xrsbc_redis_holding_groups{instance="b"}', values: 0x25 1x5}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcConsumerGroupBehind
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Records on a are waiting for a Redis consumer group to read on."}

  - name: XrsbcConsumerGroupDead
    interval: 1m
    input_series:
      - {series: 'xrsbc_redis_trimmed_unread_total{instance="a"}', values: 0x25 7x5}
      - {series: 'xrsbc_redis_trimmed_unread_total{instance="b"}', values: 7x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcConsumerGroupDead
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a has given up on a Redis consumer group, which is missing records."}

  - name: XrsbcRedisBacklog
    interval: 1m
    input_series:
      - {series: 'xrsbc_redis_backlog{instance="a"}', values: 0+50x30}
      - {series: 'xrsbc_redis_backlog{instance="b"}', values: 0x25 5000x5}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcRedisBacklog
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Records on a are waiting for Redis."}

  - name: XrsbcCollectorFailing
    interval: 1m
    input_series:
      - {series: 'xrsbc_vq_published_total{instance="a",result="failed"}', values: 0+1x30}
      - {series: 'xrsbc_hep_packets_total{instance="b",result="queue_full"}', values: 0+1x30}
      - {series: 'xrsbc_hep_packets_total{instance="c",result="sent"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcCollectorFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a is dropping RFC 6035 reports or HEP packets."}
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: "b is dropping RFC 6035 reports or HEP packets."}

  - name: XrsbcTrunkNotCompleting
    interval: 1m
    input_series:
      - {series: 'xrsbc_trunk_completions_total{trunk="bad",result="completed"}', values: 0+7x30}
      - {series: 'xrsbc_trunk_completions_total{trunk="bad",result="failed"}', values: 0+3x30}
      - {series: 'xrsbc_trunk_completions_total{trunk="fair",result="completed"}', values: 0+9x30}
      - {series: 'xrsbc_trunk_completions_total{trunk="fair",result="failed"}', values: 0+1x30}
      - {series: 'xrsbc_trunk_completions_total{trunk="quiet",result="completed"}', values: 0+0x30}
      - {series: 'xrsbc_trunk_completions_total{trunk="quiet",result="failed"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcTrunkNotCompleting
        exp_alerts:
          - exp_labels: {severity: warning, trunk: bad}
            exp_annotations: {summary: "The network of bad fails over 20 % of the calls that it is sent."}

  - name: XrsbcCallsNotCompleting
    interval: 1m
    input_series:
      - {series: 'xrsbc_completions_total{instance="bad",result="completed"}', values: 0+7x30}
      - {series: 'xrsbc_completions_total{instance="bad",result="failed"}', values: 0+3x30}
      - {series: 'xrsbc_completions_total{instance="fair",result="completed"}', values: 0+9x30}
      - {series: 'xrsbc_completions_total{instance="fair",result="failed"}', values: 0+1x30}
      - {series: 'xrsbc_completions_total{instance="quiet",result="completed"}', values: 0+0x30}
      - {series: 'xrsbc_completions_total{instance="quiet",result="failed"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcCallsNotCompleting
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "Over 20 % of calls through bad reach no callee on any trunk."}

  - name: XrsbcPoorMOS
    interval: 1m
    input_series:
      - {series: 'xrsbc_trunk_mos_bucket{le="3.6",trunk="bad",direction="inbound"}', values: 0+2x30}
      - {series: 'xrsbc_trunk_mos_count{trunk="bad",direction="inbound"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_mos_bucket{le="3.6",trunk="good",direction="inbound"}', values: 0+0.5x30}
      - {series: 'xrsbc_trunk_mos_count{trunk="good",direction="inbound"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_mos_bucket{le="3.6",trunk="quiet",direction="inbound"}', values: 0+1x30}
      - {series: 'xrsbc_trunk_mos_count{trunk="quiet",direction="inbound"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcPoorMOS
        exp_alerts:
          - exp_labels: {severity: warning, trunk: bad, direction: inbound}
            exp_annotations: {summary: "Over 10 % of calls on bad have an inbound MOS of 3.6 or less."}

  - name: XrsbcPacketLoss
    interval: 1m
    input_series:
      - {series: 'xrsbc_trunk_loss_ratio_sum{trunk="bad",direction="inbound"}', values: 0+0.3x30}
      - {series: 'xrsbc_trunk_loss_ratio_count{trunk="bad",direction="inbound"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_loss_ratio_sum{trunk="good",direction="inbound"}', values: 0+0.1x30}
      - {series: 'xrsbc_trunk_loss_ratio_count{trunk="good",direction="inbound"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_loss_ratio_sum{trunk="quiet",direction="inbound"}', values: 0+1x30}
      - {series: 'xrsbc_trunk_loss_ratio_count{trunk="quiet",direction="inbound"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcPacketLoss
        exp_alerts:
          - exp_labels: {severity: warning, trunk: bad, direction: inbound}
            exp_annotations: {summary: "Mean inbound loss on bad is over 2 %."}

  - name: XrsbcLongRoundTrip
    interval: 1m
    input_series:
      - {series: 'xrsbc_trunk_rtt_seconds_sum{trunk="bad"}', values: 0+4x30}
      - {series: 'xrsbc_trunk_rtt_seconds_count{trunk="bad"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_rtt_seconds_sum{trunk="good"}', values: 0+2x30}
      - {series: 'xrsbc_trunk_rtt_seconds_count{trunk="good"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_rtt_seconds_sum{trunk="quiet"}', values: 0+1x30}
      - {series: 'xrsbc_trunk_rtt_seconds_count{trunk="quiet"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcLongRoundTrip
        exp_alerts:
          - exp_labels: {severity: warning, trunk: bad}
            exp_annotations: {summary: "The mean round trip on bad is over 300 ms."}

  - name: XrsbcMissingAudio
    interval: 1m
    input_series:
      - {series: 'xrsbc_trunk_verdicts_total{cause="no_media",trunk="bad"}', values: 0+1x30}
      - {series: 'xrsbc_trunk_calls_total{outcome="answered",trunk="bad"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_verdicts_total{cause="no_media",trunk="good"}', values: 0+0.2x30}
      - {series: 'xrsbc_trunk_calls_total{outcome="answered",trunk="good"}', values: 0+10x30}
      - {series: 'xrsbc_trunk_verdicts_total{cause="no_media",trunk="quiet"}', values: 0+1x30}
      - {series: 'xrsbc_trunk_calls_total{outcome="answered",trunk="quiet"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: XrsbcMissingAudio
        exp_alerts:
          - exp_labels: {severity: critical, trunk: bad}
            exp_annotations: {summary: "Over 5 % of answered calls on bad lack audio."}
