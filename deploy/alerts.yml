# Prometheus alert rules for dialtree. Name this file under rule_files in prometheus.yml.
# After an edit, run: promtool test rules alerts_test.yml
groups:
  - name: dialtree
    rules:
      - alert: DialtreeZoneStale
        expr: coredns_enum_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves old data for {{ $labels.zone }}"
          description: "`dialtree status` and the server's log give the cause."

      - alert: DialtreeFileStale
        expr: coredns_clients_stale == 1 or coredns_irislwz_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses an old version of {{ $labels.file }}{{ $labels.files }}"
          description: "The file is faulty. The server's log names the line."

      - alert: DialtreeTableHeld
        expr: coredns_enum_table_held == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} holds back a new version of {{ $labels.table }}"
          description: "Ports wait. Read `dialtree diff TABLE`, then run `dialtree accept TABLE` or bring a good file."

      # This suits a daily feed. Leave out tables that rarely change, as in {table!="blocks.csv"}.
      - alert: DialtreeTableOld
        expr: coredns_enum_table_age_seconds > 36 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.table }} on {{ $labels.instance }} is {{ $value | humanizeDuration }} old"
          description: "No new file or commit has come. Check the job that fetches the feed."

      - alert: DialtreeDatabaseDown
        expr: coredns_enum_database_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not follow the database table {{ $labels.table }}"
          description: "The last known rows are served, and new ports are not. The server's log gives the cause."

      - alert: DialtreeQueriesDropped
        expr: rate(coredns_enum_dropped_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and drops queries on {{ $labels.server }}"
          description: "The admin page shows who is asking. Give that client a rate, or add a server."

      # A line that is lost stays lost, so this does not wait for the loss to go on.
      - alert: DialtreeLogLinesDropped
        expr: increase(coredns_clients_log_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost lines of its look-up log"
          description: "The disk is full or slow, or the pipe is not read. Answers are not affected."

      - alert: DialtreeUsageNotWritten
        expr: coredns_clients_usage_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write {{ $labels.file }}"
          description: "The counts wait in memory, and a kill would lose them. Make room on the disk."

      # Limiting strangers is a public server's daily work, so only named clients count.
      - alert: DialtreeClientLimited
        expr: >
          sum without (server, protocol, outcome)
          (rate(coredns_clients_requests_total{outcome="limited", client!="others"}[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.client }} is over its rate on {{ $labels.instance }}"
          description: "Some of its look-ups are refused, so calls may fail. Raise its rate, or have it slow down."
