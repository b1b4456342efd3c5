# Tests of alerts.yml. Run: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a zone that stays stale, and not one that soon recovers
    interval: 1m
    input_series:
      - series: 'coredns_enum_stale{instance="a", zone="e164.arpa."}'
        values: 1x10
      - series: 'coredns_enum_stale{instance="b", zone="e164.arpa."}'
        values: 0x6 1x3
    alert_rule_test:
      - {alertname: DialtreeZoneStale, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeZoneStale
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, zone: e164.arpa.}
            exp_annotations:
              summary: "a serves old data for e164.arpa."
              description: "`dialtree status` and the server's log give the cause."

  - name: a faulty file of clients or of registrations
    interval: 1m
    input_series:
      - series: 'coredns_clients_stale{instance="a", file="clients.csv"}'
        values: 1x10
      - series: 'coredns_irislwz_stale{instance="a", files="registry.yaml"}'
        values: 1x10
      - series: 'coredns_clients_stale{instance="b", file="clients.csv"}'
        values: 0x10
    alert_rule_test:
      - {alertname: DialtreeFileStale, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeFileStale
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, file: clients.csv}
            exp_annotations:
              summary: "a uses an old version of clients.csv"
              description: "The file is faulty. The server's log names the line."
          - exp_labels: {severity: warning, instance: a, files: registry.yaml}
            exp_annotations:
              summary: "a uses an old version of registry.yaml"
              description: "The file is faulty. The server's log names the line."

  - name: a held version
    interval: 1m
    input_series:
      - series: 'coredns_enum_table_held{instance="a", table="ported"}'
        values: 0x4 1x5
      - series: 'coredns_enum_table_held{instance="a", table="blocks"}'
        values: 0x10
    alert_rule_test:
      - {alertname: DialtreeTableHeld, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeTableHeld
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, table: ported}
            exp_annotations:
              summary: "a holds back a new version of ported"
              description: "Ports wait. Read `dialtree diff TABLE`, then run `dialtree accept TABLE` or bring a good file."

  - name: a feed that has missed a day
    interval: 1m
    input_series:
      - series: 'coredns_enum_table_age_seconds{instance="a", table="ported"}'
        values: 129540+60x10
      - series: 'coredns_enum_table_age_seconds{instance="a", table="blocks"}'
        values: 86400+60x10
    alert_rule_test:
      - {alertname: DialtreeTableOld, eval_time: 1m, exp_alerts: []}
      - alertname: DialtreeTableOld
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, table: ported}
            exp_annotations:
              summary: "ported on a is 1d 12h 9m 0s old"
              description: "No new file or commit has come. Check the job that fetches the feed."

  - name: a database that is down, and not a failover
    interval: 1m
    input_series:
      - series: 'coredns_enum_database_up{instance="a", table="ported"}'
        values: 1x4 0x5
      - series: 'coredns_enum_database_up{instance="b", table="ported"}'
        values: 1x8 0x1
    alert_rule_test:
      - {alertname: DialtreeDatabaseDown, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeDatabaseDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, table: ported}
            exp_annotations:
              summary: "a does not follow the database table ported"
              description: "The last known rows are served, and new ports are not. The server's log gives the cause."

  - name: lasting overload, and not one burst
    interval: 1m
    input_series:
      - series: 'coredns_enum_dropped_total{instance="a", server="dns://:53"}'
        values: 0+600x10
      - series: 'coredns_enum_dropped_total{instance="b", server="dns://:53"}'
        values: 0x8 900x1
    alert_rule_test:
      - {alertname: DialtreeQueriesDropped, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeQueriesDropped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, server: "dns://:53"}
            exp_annotations:
              summary: "a is overloaded, and drops queries on dns://:53"
              description: "The admin page shows who is asking. Give that client a rate, or add a server."

  - name: one lost line, and not a restart
    interval: 1m
    input_series:
      - series: 'coredns_clients_log_dropped_total{instance="a"}'
        values: 0x6 1x3
      - series: 'coredns_clients_log_dropped_total{instance="b"}'
        values: 7x6 0x3
    alert_rule_test:
      - {alertname: DialtreeLogLinesDropped, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeLogLinesDropped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a has lost lines of its look-up log"
              description: "The disk is full or slow, or the pipe is not read. Answers are not affected."

  - name: a usage file on a full disk
    interval: 1m
    input_series:
      - series: 'coredns_clients_usage_failing{instance="a", file="usage.csv"}'
        values: 0x4 1x5
    alert_rule_test:
      - {alertname: DialtreeUsageNotWritten, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeUsageNotWritten
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, file: usage.csv}
            exp_annotations:
              summary: "a cannot write usage.csv"
              description: "The counts wait in memory, and a kill would lose them. Make room on the disk."

  - name: a limited client once for all protocols, and not strangers
    interval: 1m
    input_series:
      - series: 'coredns_clients_requests_total{instance="a", client="beta", protocol="dns", outcome="limited"}'
        values: 0+60x10
      - series: 'coredns_clients_requests_total{instance="a", client="beta", protocol="sip", outcome="limited"}'
        values: 0+60x10
      - series: 'coredns_clients_requests_total{instance="a", client="alpha", protocol="dns", outcome="found"}'
        values: 0+60x10
      - series: 'coredns_clients_requests_total{instance="a", client="others", protocol="dns", outcome="limited"}'
        values: 0+60x10
    alert_rule_test:
      - {alertname: DialtreeClientLimited, eval_time: 4m, exp_alerts: []}
      - alertname: DialtreeClientLimited
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, client: beta}
            exp_annotations:
              summary: "beta is over its rate on a"
              description: "Some of its look-ups are refused, so calls may fail. Raise its rate, or have it slow down."
