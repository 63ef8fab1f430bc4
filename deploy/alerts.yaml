# Prometheus rules for whoever runs the job. docs/operations.md says what to do about each.
#
# A restore begins new series, and a loss is often counted before their first scrape. `increase`
# would miss that, so a counter has risen if it is above 0 and was not the same 15 minutes ago.
# If this Prometheus scrapes other Flink jobs too, add job_name="..." to the first three rules.
groups:
  - name: segstream
    rules:
      - alert: SegstreamDown
        expr: >-
          absent(flink_jobmanager_job_numberOfCompletedCheckpoints)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No Flink job reports its metrics."
      - alert: SegstreamNoCheckpoints
        expr: >-
          changes(flink_jobmanager_job_numberOfCompletedCheckpoints[5m]) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job_name }} completes no checkpoint, so its events do not show."
      - alert: SegstreamRestarting
        expr: >-
          delta(flink_jobmanager_job_numRestarts[15m]) > 2
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job_name }} keeps restarting."
      - alert: SegstreamLostOffsets
        expr: >-
          flink_taskmanager_job_task_operator_segstream_lost_offsets > 0
          unless flink_taskmanager_job_task_operator_segstream_lost_offsets
          == flink_taskmanager_job_task_operator_segstream_lost_offsets offset 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job_name }} could not read {{ $value }} offsets."
      - alert: SegstreamStalledPartitions
        expr: >-
          sum by (job_name) (flink_taskmanager_job_task_operator_segstream_stalled_partitions) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} cannot read {{ $value }} partitions."
      - alert: SegstreamFallingBehind
        expr: >-
          sum by (job_name) (deriv(flink_taskmanager_job_task_operator_pendingRecords[10m])) > 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} falls behind its topics."
      - alert: SegstreamPythonBehind
        expr: >-
          sum by (job_name) (flink_taskmanager_job_task_operator_segstream_waiting_readings)
          > 32 * sum by (job_name) (flink_taskmanager_job_task_operator_segstream_live_streams)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Readings pile up before the detectors of {{ $labels.job_name }}."
      - alert: SegstreamNoReadings
        expr: >-
          min by (job_name) (flink_taskmanager_job_task_operator_segstream_ms_since_newest_reading)
          > 2 * 3600 * 1000
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} gets no readings."
      - alert: SegstreamStreamsGrowing
        expr: >-
          sum by (job_name) (flink_taskmanager_job_task_operator_segstream_live_streams)
          > 2 * sum by (job_name) (flink_taskmanager_job_task_operator_segstream_live_streams offset 1d)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The streams of {{ $labels.job_name }} have doubled in a day."
      - alert: SegstreamAbsentFields
        expr: >-
          max by (job_name) (flink_taskmanager_job_task_operator_segstream_absent_fields) > 0
        labels: { severity: warning }
        annotations:
          summary: "A field in the settings of {{ $labels.job_name }} never appears."
      - alert: SegstreamDeadLetters
        expr: >-
          count by (job_name, reason) (flink_taskmanager_job_task_operator_segstream_reason_rejects > 0
          unless flink_taskmanager_job_task_operator_segstream_reason_rejects
          == flink_taskmanager_job_task_operator_segstream_reason_rejects offset 15m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} sets records aside as {{ $labels.reason }}."
