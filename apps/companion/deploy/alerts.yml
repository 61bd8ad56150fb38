# Example Prometheus rules. They assume that the scrape job is called "companion".
groups:
  - name: flight-companion
    rules:
      - alert: CompanionDown
        expr: up{job="companion"} == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: '{{ $labels.instance }} does not answer.' }
      - alert: RecordingStopped
        expr: companion_recording == 0
        labels: { severity: critical }
        annotations: { summary: 'Records are not reaching the disk of {{ $labels.instance }}.' }
      - alert: RecordsLost
        # A producer's counter can already be above zero when it first appears, which increase() would miss.
        expr: companion_records_dropped_total > 0 or companion_records_refused_total > 0
        labels: { severity: warning }
        annotations: { summary: 'This flight has lost records of {{ $labels.producer }}.' }
      - alert: FlightDataLost
        expr: companion_flight_losses > 0
        labels: { severity: critical }
        annotations: { summary: 'Files or rings of the flight on {{ $labels.instance }} have been lost.' }
      - alert: FlightsDiskFull
        expr: companion_disk_reserve_in_use == 1
        labels: { severity: critical }
        annotations: { summary: '{{ $labels.instance }} is recording into its last reserve.' }
      - alert: KindSilent
        expr: companion_kind_silent_seconds > 5
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.kind }} from {{ $labels.producer }} has gone quiet.' }
      - alert: ThermalThrottling
        expr: companion_thermal_throttle_active == 1
        for: 10s
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.instance }} is thermally throttled.' }
      - alert: ThrottleStateUnknown
        expr: companion_flight_number unless companion_thermal_throttle_active
        for: 1m
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.instance }} cannot tell whether it is throttled.' }
      - alert: UnderVoltage
        expr: companion_under_voltage == 1
        labels: { severity: critical }
        annotations: { summary: 'The supply of {{ $labels.instance }} is too low.' }
      - alert: SupplySagging
        expr: companion_input_volts < 0.9 * max_over_time(companion_input_volts[1m])
        labels: { severity: warning }
        annotations: { summary: 'The input of {{ $labels.instance }} has fallen by a tenth within a minute.' }
      - alert: MemoryLow
        expr: companion_memory_available_bytes < 0.05 * companion_memory_size_bytes
        for: 10s
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.instance }} is running out of memory.' }
      - alert: KernelEvent
        expr: increase(companion_system_events_total[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: 'The kernel of {{ $labels.instance }} has reported {{ $labels.type }}.' }
      - alert: FlightsDiskSlow
        expr: companion_disk_latency_seconds > 0.5
        for: 10s
        labels: { severity: warning }
        annotations: { summary: 'The flights disk of {{ $labels.instance }} is slow to answer.' }
      - alert: VitalsIncomplete
        expr: companion_vitals_available == 0 or companion_vitals_problem
        for: 1m
        labels: { severity: warning }
        annotations:
          { summary: 'Some vitals of {{ $labels.instance }} cannot be read. Run companion doctor.' }
      - alert: FlightsDiskLow
        expr: companion_disk_free_bytes < 2 * 1024 ^ 3
        for: 5m
        labels: { severity: warning }
        annotations: { summary: 'Retention will soon delete flights on {{ $labels.instance }}.' }
      - alert: AutopilotNotHeard
        expr: companion_autopilot_connected == 0
        for: 30s
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.instance }} does not hear its autopilot.' }
      - alert: LinkOffline
        expr: companion_link_mode{mode="offline"} == 1
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.instance }} has no internet.' }
      - alert: HostedCodeFailed
        expr: companion_worker_failed == 1 or companion_module_failed == 1 or companion_batch_healthy == 0
        for: 10s
        labels: { severity: warning }
        annotations: { summary: 'A worker, module or processor has failed on {{ $labels.instance }}.' }
      - alert: HelperDown
        expr: companion_helper_up == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: 'The helper {{ $labels.name }} is down on {{ $labels.instance }}.' }
      - alert: HostedCodeWaiting
        expr: companion_hosted_waiting == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.name }} is not running: it waits for {{ $labels.waits_for }}.' }
      - alert: StepsDropped
        expr: companion_worker_dropped_steps_total > 0
        labels: { severity: warning }
        annotations: { summary: 'The run database has missed steps of {{ $labels.worker }}.' }
