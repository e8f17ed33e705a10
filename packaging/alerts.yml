# Example Prometheus rules for gulp-bridge. They expect the scrape job to be named gulp-bridge.
groups:
  - name: gulp-bridge
    rules:
      - alert: GulpBridgeDown
        expr: up{job="gulp-bridge"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, and may ship nothing"

      - alert: GulpBridgeDegraded
        expr: gulp_bridge_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Data cannot flow from {{ $labels.instance }}; run gulp-bridge doctor there"

      - alert: GulpBridgeTaskFailed
        expr: gulp_bridge_task_failed == 1
        labels: { severity: warning }
        annotations:
          summary: "A task into {{ $labels.operation }} has failed on {{ $labels.instance }}"

      - alert: GulpBridgeLagging
        expr: gulp_bridge_lag_seconds > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Events have waited {{ $value | humanizeDuration }} on {{ $labels.instance }}"

      - alert: GulpBridgeSpoolFilling
        expr: sum without (task, operation) (gulp_bridge_spool_bytes) / gulp_bridge_spool_max_bytes > 0.8
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The spool on {{ $labels.instance }} is {{ $value | humanizePercentage }} full"

      - alert: GulpBridgeGap
        expr: increase(gulp_bridge_gaps_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Events are missing from {{ $labels.instance }}; see event.action:gap in {{ $labels.operation }}"

      - alert: GulpBridgeDeadLetters
        expr: gulp_bridge_dead_letters > 0
        labels: { severity: warning }
        annotations:
          summary: "Gulp has rejected {{ $value }} events from {{ $labels.instance }}; run gulp-bridge dead-letters list"
