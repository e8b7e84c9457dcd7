# Alert rules for gtpd. They expect the scrape job to be called gtpd. docs/runbook.md has an entry for each alarm code.
groups:
  - name: gtpd
    rules:
      - alert: GtpdUnreachable
        expr: up{job="gtpd"} == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "gtpd on {{ $labels.instance }} does not answer"
          description: "Run systemctl status gtpd, then gtpctl status."

      # Lines fall silent outside the exchange's hours; mute this alert and the next then.
      - alert: GtpdChannelNotLive
        expr: gtpd_channel_state{state="live"} == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "The books of {{ $labels.channel }} are stale"
          description: "gtpctl status shows the alarm that says why."

      # Every alarm that the daemon raises, with its own severity label.
      - alert: GtpdAlarm
        expr: gtpd_alarm == 1
        for: 15s
        annotations:
          summary: "{{ $labels.code }} on {{ $labels.subject }}"
          description: "See {{ $labels.code }} in the runbook."

      - alert: GtpdFrequentGaps
        expr: increase(gtpd_channel_gaps_total[10m]) > 10
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.channel }} keeps losing messages on both lines"
          description: "Each gap spends quota. Look for kernel drops, or a fault that both lines share."

      - alert: GtpdLossyLine
        expr: >-
          rate(gtpd_line_lost_total[5m])
          / ignoring(line) group_left rate(gtpd_channel_messages_total[5m]) > 0.001
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Line {{ $labels.line }} of {{ $labels.channel }} loses more than 0.1% of its messages"
          description: "The other line hides this for now. Check the card, the cable and the switch."

      - alert: GtpdMalformedPackets
        expr: increase(gtpd_line_malformed_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Line {{ $labels.line }} of {{ $labels.channel }} brings malformed datagrams"
          description: "Check the channel's dialect and layouts, and set the line's source."

      - alert: GtpdSlow
        expr: histogram_quantile(0.99, rate(gtpd_latency_seconds_bucket[5m])) > 0.001
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "1% of the packets of {{ $labels.channel }} take more than 1 ms to publish"
          description: "Run gtpd doctor --host-only, and give the worker an isolated CPU."

      - alert: GtpdGatewayNotLive
        expr: gtpd_gateway_state{state="live"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The FIX session {{ $labels.gateway }} is not logged on"
          description: "gtpctl status --json gives the last reason under detail."
