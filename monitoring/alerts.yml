# Prometheus alert rules. They expect the nodes to be scraped as the job `sheaf`.
groups:
  - name: sheaf
    rules:
      - alert: SheafNodeDown
        expr: up{job="sheaf"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer. Read its log."}
      - alert: SheafProblem
        expr: sum without (code) (sheaf_problem{code!~"starting|restoring|catching_up|slow_validator|transactions_waiting"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has a problem. `sheaf status` gives the cause and the remedy."}
      - alert: SheafLastingProblem
        expr: sheaf_problem{code=~"starting|restoring|catching_up|slow_validator|transactions_waiting"} == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has been {{ $labels.code }} for long. Run `sheaf status`."}
      - alert: SheafSlowValidator
        expr: sheaf_validator_wait_seconds > 0.025 and on (instance) sheaf_problem{code="slow_validator"} == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.validator }} keeps every slot waiting."}
      - alert: SheafLogUnread
        expr: increase(sheaf_dropped_log_lines_total[5m]) > 0
        for: 0m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} drops log lines, as nobody reads its standard error."}
      - alert: SheafStalled
        expr: changes(sheaf_applied_slot[1m]) == 0 and sheaf_applied_slot offset 1m
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} commits nothing. Check its peers, its disk and its application."}
      - alert: SheafNotSigning
        expr: sheaf_is_validator == 1 and sheaf_signing == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is a validator and does not sign. Its /v1/status says why."}
      - alert: SheafCheckpointsStalled
        expr: changes(sheaf_checkpoint_slot[2m]) == 0 and delta(sheaf_applied_slot[2m]) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} sees no certified checkpoint. The applications may disagree."}
      - alert: SheafEquivocation
        expr: sheaf_evidence > 0
        for: 0m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.validator }} signed two {{ $labels.kind }}s. Run `sheaf evidence`."}
      - alert: SheafGuardianRefuses
        expr: increase(sheaf_guardian_refusals_total[5m]) > 0
        for: 0m
        labels: {severity: warning}
        annotations: {summary: "The guardian of {{ $labels.instance }} refused to sign. Two nodes may share it."}
      - alert: SheafFewPeers
        expr: sheaf_net_peers + 1 <= 2 * sheaf_validators / 3
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} reaches too few validators for a quorum of equal stakes."}
      - alert: SheafValidatorOmitted
        expr: rate(sheaf_omitted_blocks_total[5m]) > on (instance) group_left 0.5 * sum by (instance) (rate(sheaf_slots_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Most slots lack a block from {{ $labels.validator }}: it is down, or deferred."}
      - alert: SheafInvalidMessages
        expr: increase(sheaf_distrusted_total{validator!="(guest)"}[15m]) > 0
        for: 0m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.validator }} has sent {{ $labels.instance }} something that no honest validator sends."}
      - alert: SheafRefusingClients
        expr: rate(sheaf_mempool_refused_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} keeps refusing transactions."}
      - alert: SheafSlowDisk
        expr: histogram_quantile(0.99, rate(sheaf_storage_sync_seconds_bucket[5m])) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Syncs on {{ $labels.instance }} take as long as the default delta."}
      - alert: SheafClockOff
        expr: abs(sheaf_clock_offset_seconds) > 10 and sheaf_syncing == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The clock of {{ $labels.instance }} is far from ledger time."}
