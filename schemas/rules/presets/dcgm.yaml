# NVIDIA dcgm-exporter. The first rule that matches applies. docs/dcgm.md describes each fault.
#
# A name may have a namespace before it (Vector, OpenTelemetry) and a suffix after it (`_gauge` and `_counter` from
# Telegraf, `_total` from OpenTelemetry). Where there are two names, the second is that of dcgm-exporter 4.9.
terms:
  host: 'cluster, tenant, Hostname, hostname, "host.name", host, node, instance, "service.instance.id"'
  peers: $host, modelName
  # The GPUs that one job has on one host. Without such labels, all of the host's.
  ranks: $peers, namespace, pod, pod_name, exported_namespace, exported_pod, hpc_job, job_id
  job: cluster, tenant, modelName, namespace, exported_namespace, hpc_job, job_id, workload

  temperature: '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_GPU_TEMP(_celsius)?(_gauge)?"}'
  power: '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(POWER_USAGE|BOARD_POWER)(_watts)?(_gauge)?"}'
  power_limit: >-
    {__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(ENFORCED_POWER_LIMIT|POWER_MGMT_LIMIT|BOARD_POWER_LIMIT_(ENFORCED|REQUESTED))(_watts)?(_gauge)?"}
  clock: >-
    ({__name__=~"(?i)(.*[._])?DCGM_FI_DEV_SM_CLOCK(_gauge)?"}
    or {__name__=~"(?i)(.*[._])?DCGM_FI_DEV_SM_CLOCK_HERTZ(_gauge)?"} / 1e6)
  percent: '__name__=~"(?i)(.*[._])?DCGM_FI_DEV_GPU_UTIL(_gauge|_percent)?"'
  ratio: '__name__=~"(?i)(.*[._])?DCGM_FI_DEV_GPU_UTIL_RATIO(_gauge)?"'
  # DCGM itself took the name `_RATIO` for the percentage, before the exporter made it a fraction.
  utilisation: '({$percent} or ({$ratio} <= 1) * 100 or {$ratio})'
  # The peers of a real straggler waited for it at 20% to 40%, at their full clock.
  working: (dcgm:utilisation >= 20)
  busy: (dcgm:utilisation >= 50)
  tensor: '{__name__=~"(?i)(.*[._])?DCGM_FI_PROF_(PIPE_TENSOR_ACTIVE|TENSOR_UTIL)(_ratio)?(_gauge)?"}'
  dram: '{__name__=~"(?i)(.*[._])?DCGM_FI_PROF_DRAM_(ACTIVE|UTIL)(_ratio)?(_gauge)?"}'
  nvlink: >-
    ({__name__=~"(?i)(.*[._])?DCGM_FI_PROF_NVLINK_TX_BYTES(_gauge)?", nvlink=""}
    or {__name__=~"(?i)(.*[._])?DCGM_FI_DEV_NVLINK_THROUGHPUT_BYTES_PER_SECOND(_gauge)?", nvlink=""}
    or {__name__=~"(?i)(.*[._])?DCGM_FI_DEV_NVLINK_(BANDWIDTH|THROUGHPUT)(_TOTAL)?(_gauge|_counter)?", nvlink=""} * 1e6)
  lanes: '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_PCIE_LINK_WIDTH(_gauge)?"}'
  reasons: '__name__=~"(?i)(.*[._])?DCGM_FI_DEV_CLOCKS?_(THROTTLE|EVENT)_REASONS(_gauge)?"'
  energy: >-
    ({__name__=~"(?i)(.*[._])?DCGM_FI_DEV_TOTAL_ENERGY_CONSUMPTION(_counter|_total)?"} / 1000
    or {__name__=~"(?i)(.*[._])?DCGM_FI_DEV_GPU_ENERGY_JOULES(_TOTAL)?(_counter)?"})

  # Unless Prometheus honours the exporter's labels, `pod` is the exporter's own.
  in_a_pod: >-
    (dcgm:utilisation{pod!="", pod!~".*(dcgm|exporter).*"} or dcgm:utilisation{exported_pod!=""}
    or dcgm:utilisation{pod_name!=""} or dcgm:utilisation{hpc_job!=""} or dcgm:utilisation{job_id!=""})
  # The pods of a job of many nodes differ in a number: `train-worker-3`, or `train-3-x7k2p` in an indexed Job.
  numbered: '"(.+)-[0-9]{1,4}(-[a-z0-9]{5})?"'
  batch_clocks: '(dcgm:clock{hpc_job!=""} or dcgm:clock{job_id!=""})'
  job_clocks: >-
    ($batch_clocks or label_replace(dcgm:clock{pod=~$numbered}, "workload", "$1", "pod", $numbered)
    or label_replace(dcgm:clock{exported_pod=~$numbered}, "workload", "$1", "exported_pod", $numbered))
  job_reasons: >-
    ({$reasons, hpc_job!=""} or {$reasons, job_id!=""}
    or label_replace({$reasons, pod=~$numbered}, "workload", "$1", "pod", $numbered)
    or label_replace({$reasons, exported_pod=~$numbered}, "workload", "$1", "exported_pod", $numbered))

  share: (100 * dcgm:clock / on ($peers) group_left () dcgm:best_clock)
  coolest: min by ($peers) ($temperature and $working)
  by_watts: (0.08 * $power + on ($peers) group_left () min by ($peers) ($temperature - 0.08 * $power and $working))
  by_scale: (20 + $power * on ($peers) group_left () min by ($peers) (($temperature - 20) / $power and $working))
  spinning: (dcgm:utilisation >= 95 and $tensor < 0.01 unless $dram > 0.02 unless $nvlink > 1e8)
  left_out: >-
    ($in_a_pod < 2 and on ($ranks) avg by ($ranks) (dcgm:utilisation >= bool 20) > 0.7)
  traffic: (avg_over_time(dcgm:nvlink_share[15m]) and count_over_time(dcgm:nvlink_share[15m]) >= 8)
  unchanged: (changes($power[5m]) + changes($temperature[5m]) == 0)

# A sign has no value where nothing shows the GPU to be either sick or well, as when it is idle. A latched incident then
# stays as it is.
derive:
  - record: dcgm:utilisation
    expr: $utilisation

  - record: dcgm:clock
    expr: $clock and $utilisation >= 20
  - record: dcgm:best_clock
    expr: max by ($peers) (dcgm:clock) and count by ($peers) (dcgm:clock) > 1
  # Heavier work may cost a third of the clock, through the power cap. Its signs are that the GPU draws much more than the
  # fastest do, or that it belongs to another job, which is slow as a whole.
  - record: dcgm:clock_percent
    expr: >-
      ($share and $busy) unless (
        $share > 60 < 85 and (
          $power > on ($peers) group_left () 1.25 * min by ($peers) ($power and $share >= 95)
          or $share > on ($ranks) group_left () 0.85 * max by ($ranks) ($share)
            and on ($ranks) (count by ($ranks) (dcgm:clock) > 1 or {$reasons} == 4)))

  # 0x08, 0x20, 0x40 and 0x80 are slowdowns, and 0x04 alone is the power cap.
  - record: dcgm:slowed
    expr: >-
      (floor({$reasons} / 8) % 2 + floor({$reasons} / 32) % 8 > bool 0) == 1
      or ((dcgm:clock_percent < bool 85) unless {$reasons} == 4) or {$reasons} * 0
  # Without the `and`, the count under an ended job's labels would last for an hour, and hide the next job's.
  - record: dcgm:slowdowns
    expr: ceil(changes(dcgm:slowed[1h]) / 2) and dcgm:slowed

  # A node is as fast as its fastest GPU, so that a straggler is not told of twice. A node that is capped is not slow,
  # and one that gives another reason has `dcgm-throttle`.
  - record: dcgm:node_clock
    expr: max by ($host, $job, pod, exported_pod) ($job_clocks)
  - record: dcgm:node_clock_percent
    expr: >-
      (100 * dcgm:node_clock / on ($job) group_left () quantile by ($job) (0.5, dcgm:node_clock)
        and on ($job) (
          count by ($job) (group by ($job, pod, exported_pod) (dcgm:node_clock)) > 1
          or count by ($job) (dcgm:node_clock{hpc_job!=""} or dcgm:node_clock{job_id!=""}) > 1))
      unless on ($host, $job) min by ($host, $job) ($job_reasons) >= 4

  # What the best-cooled working peer would reach at this GPU's power: 0.08 degrees more for each watt, or its rise over
  # 20 degrees in proportion, whichever is more. Small cards warm more for each watt. No GPU is hot that is near the
  # coolest, however little it draws.
  - record: dcgm:excess_heat
    expr: >-
      ($temperature and $working and on ($peers) count by ($peers) ($working) > 1)
      - (($by_watts > $by_scale or $by_scale) > on ($peers) group_left () $coolest
        or 0 * $power + on ($peers) group_left () $coolest)

  - record: dcgm:median_temperature
    expr: quantile by ($peers) (0.5, $temperature)

  - record: dcgm:hung_gpus
    expr: >-
      count by ($ranks) ($spinning and ($power < 0.6 * max_over_time($power[6h]) or $power < 0.3 * $power_limit)) > 1
        >= 0.75 * count by ($ranks) (dcgm:utilisation)
      or on ($host) (
        0 * count by ($host) (dcgm:utilisation)
        unless on ($host) count by ($ranks) ($spinning) > 1 >= 0.75 * count by ($ranks) (dcgm:utilisation))

  # A GPU that its job has never used is no rank.
  - record: dcgm:dead_rank
    expr: >-
      ($left_out * 0 + 1 and max_over_time(dcgm:utilisation[30m]) >= 50) or (0 * dcgm:utilisation unless $left_out)

  - record: dcgm:nvlink_share
    expr: >-
      100 * ($nvlink and $working) / on ($ranks) group_left ()
      (quantile by ($ranks) (0.5, $nvlink and $working) > 1e8 and count by ($ranks) ($working) > 2)
  # The ends of a pipeline always send less, so the share must have fallen. Several that fall at once are another job.
  - record: dcgm:nvlink_percent
    expr: >-
      $traffic >= 70 or (
        $traffic < 0.8 * avg_over_time(dcgm:nvlink_share[1h] offset 15m)
        and on ($ranks) count by ($ranks) ($traffic < 70) <= clamp_min(count by ($ranks) ($traffic) / 4, 1))

  - record: dcgm:most_lanes
    expr: max by ($peers) ($lanes)
  - record: dcgm:full_lanes
    expr: max_over_time(dcgm:most_lanes[7d])
  # An idle GPU may narrow its link to save power.
  - record: dcgm:lanes_lost
    expr: dcgm:full_lanes - on ($peers) group_right () ($lanes unless dcgm:utilisation < 20)

  # The join on the host lets the other GPUs' samples show that this one has none.
  - record: dcgm:blank
    expr: >-
      (group by ($host, gpu) (present_over_time($temperature[1h]))
          unless on ($host, gpu) ($temperature or present_over_time($temperature[2m]))
        or group by ($host, gpu) (present_over_time($power[1h])) unless on ($host, gpu) ($power or present_over_time($power[2m]))
        or 0 * group by ($host, gpu) ($temperature))
      and on ($host) present_over_time($temperature[1h])

  # An idle GPU's readings do stand still. `idelta` has no value where samples are too far apart to tell.
  - record: dcgm:frozen
    expr: >-
      ($unchanged + 1 and idelta($power[2m]) == 0 and $busy) or 0 * (changes($power[5m]) > 0)

  # The count of energy starts again when the driver does. A megajoule is about four idle hours.
  - record: dcgm:joules
    expr: max by ($host, gpu) ($energy)
  - record: dcgm:restarted
    expr: -idelta(dcgm:joules[1d]) > 0 or (dcgm:joules < 1e6 unless idelta(dcgm:joules[1d]))

  # 1 while the exporter answers, 0 once it is taken off the scrape, and nothing while it is down.
  - record: dcgm:heartbeat
    expr: >-
      up{job=~"(?i).*dcgm.*"} == 1
      or 0 * (present_over_time(up{job=~"(?i).*dcgm.*"}[15m]) unless up{job=~"(?i).*dcgm.*"})
  # Keeps a partition's time going when all its exporters are down.
  - record: dcgm:failed_scrapes
    expr: count by ($host) (up{job=~"(?i).*dcgm.*"} == 0)

rules:
  - name: dcgm-temperature
    match: $temperature
    needs: &temperature {DCGM_FI_DEV_GPU_TEMP: $temperature}
    <<: &gpu
      # Any other label, such as the pod or the driver's version, changes while the GPU stays the same.
      keep_labels: [cluster, tenant, gpu, UUID, gpu_uuid, GPU_I_ID, GPU_I_PROFILE, nvlink, nvswitch, xid, health_watch]
      # DCGM's marks for "no reading": 32-bit, floating-point and 64-bit.
      blanks: [2147483632, 2147483633, 2147483634, 2147483635,
               140737488355328, 140737488355329, 140737488355330, 140737488355331, 9223372036854775792]
      silence: false
      fold: &by_host
        name: gpu_host
        by: [cluster, tenant, Hostname, hostname, host.name, host, node, instance, service.instance.id]
    kind: gauge
    valid: {min: 1, max: 150}
    # Under load, healthy GPUs of one host were seen 14 degrees apart, but never one alone at the top.
    peers: {hold_back: true, min_gap: 6}
    direction: up
    min_deviation: 8
    tolerate: {max: 75}  # One busy GPU among idle ones is warmer than they are, and that is no fault.
    limits: {max: 90}
    for: 1m
    regimes: false
    silence: {action: check-node}  # Every GPU has this series, so it stands for the GPU and its host.
    action: check-cooling
    summary: 'GPU {gpu} on {host} is at {value} °C, and the median there is {dcgm:median_temperature}. Check its cooling.'

  - name: dcgm-memory-temperature
    match: &memory_temperature '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_MEMORY_TEMP(_celsius)?(_gauge)?"}'
    needs: {DCGM_FI_DEV_MEMORY_TEMP: *memory_temperature}
    <<: *gpu
    kind: gauge
    valid: {min: 1, max: 150}  # GPUs without the sensor report 0.
    detector: none  # It follows the GPU's temperature, which would make two incidents of one.
    limits: {max: 95}
    for: 1m
    action: check-cooling
    summary: 'The memory of GPU {gpu} on {host} is at {value} °C, and its limit is 95. Check its cooling.'

  - name: dcgm-straggler
    match: 'dcgm:clock_percent'
    needs:
      <<: &utilisation {DCGM_FI_DEV_GPU_UTIL: $utilisation}
      DCGM_FI_DEV_SM_CLOCK: $clock
    <<: &sign
      # Without the UUID, so that a new GPU in the same slot ends the old one's incident.
      keep_labels: [cluster, tenant, gpu]
      kind: gauge
      detector: none
      severity: warning
      fold: *by_host
      latch: &until_mended {repeat_action: inspect-hardware}
    limits: {min: 85}
    for: 2m
    action: drain-node
    summary: >-
      GPU {gpu} on {host} runs at {dcgm:clock} MHz while its peers run at {dcgm:best_clock}. Drain the node and check its
      cooling.

  - name: dcgm-slowdowns
    match: 'dcgm:slowdowns'
    needs: {DCGM_FI_DEV_CLOCKS_EVENT_REASONS: '{$reasons} or $clock'}
    <<: *sign
    latch: false
    limits: {max: 3}
    for: 0
    action: check-cooling
    summary: 'GPU {gpu} on {host} has slowed down {value} times in an hour. Check its cooling and its power supply.'

  - name: dcgm-slow-node
    match: 'dcgm:node_clock_percent'
    needs:
      <<: *utilisation
      DCGM_FI_DEV_SM_CLOCK: $clock
      an hpc_job label or numbered pods: dcgm:node_clock
    <<: *sign
    keep_labels: [cluster, tenant, hpc_job, job_id, workload]
    latch: false  # Once its job has ended, nothing would show it healthy.
    fold: false  # It is judged on the partition of its job, away from its host's other incidents.
    limits: {min: 85}
    for: 5m
    action: drain-node
    summary: >-
      The GPUs of {host} run at {value}% of the clock of its job's other nodes. Drain the node and check its cooling and
      its clock settings.

  - name: dcgm-cooling
    match: 'dcgm:excess_heat'
    needs:
      <<: [*temperature, *utilisation, &power {DCGM_FI_DEV_POWER_USAGE: $power}]
    <<: *sign
    limits: {max: 20}
    for: 5m
    action: check-cooling
    summary: >-
      GPU {gpu} on {host} is {value} °C hotter than its best-cooled peer would be at the same power. Drain the node and
      check its cooling.

  - name: dcgm-hung-job
    match: 'dcgm:hung_gpus'
    needs:
      <<: [*utilisation, *power]
      DCGM_FI_PROF_PIPE_TENSOR_ACTIVE: $tensor
    <<: *sign
    latch: &while_it_lasts {repeat_within: 0}  # The next job's fault is no repeat of this one's.
    limits: {max: 0}
    for: 4m  # Ranks spin in the same way while one of them writes a checkpoint.
    severity: critical
    action: restart-job
    summary: '{value} GPUs on {host} look busy and do no work, as in a hung collective. Restart the job.'

  - name: dcgm-dead-rank
    match: 'dcgm:dead_rank'
    needs:
      <<: *utilisation
      a pod or hpc_job label: $in_a_pod
    <<: *sign
    latch: *while_it_lasts
    limits: {max: 0}
    for: 5m
    action: restart-job
    summary: "GPU {gpu} on {host} has gone idle while the others of its job work. Read that rank's log and restart the job."

  - name: dcgm-nvlink-traffic
    match: 'dcgm:nvlink_percent'
    needs:
      <<: *utilisation
      DCGM_FI_PROF_NVLINK_TX_BYTES: $nvlink
    <<: *sign
    limits: {min: 70}
    for: 4m
    action: check-nvlink
    summary: "GPU {gpu} on {host} sends {value}% of its peers' NVLink traffic. Drain the node and check its links."

  - name: dcgm-pcie-width
    match: 'dcgm:lanes_lost'
    needs: {DCGM_FI_DEV_PCIE_LINK_WIDTH: $lanes}
    <<: *sign
    limits: {max: 0}
    for: 2m
    action: reseat-gpu
    summary: >-
      GPU {gpu} on {host} lacks {value} of the {dcgm:full_lanes} PCIe lanes that GPUs have there. Drain the node and reseat
      it.

  - name: dcgm-blank
    match: 'dcgm:blank'
    needs: *temperature
    <<: *sign
    limits: {max: 0}
    for: 1m
    action: reset-gpu
    summary: 'GPU {gpu} on {host} has stopped giving its temperature or its power. Drain the node and reset the GPU.'

  - name: dcgm-frozen
    match: 'dcgm:frozen'
    needs:
      <<: [*temperature, *utilisation, *power]
    <<: *sign
    limits: {max: 0}
    for: 4m
    action: reset-gpu
    summary: >-
      GPU {gpu} on {host} looks busy, but its power and temperature stand still. Restart the exporter, and reset the GPU if
      they stay so.

  - name: dcgm-restart
    match: 'dcgm:restarted'
    needs: {DCGM_FI_DEV_TOTAL_ENERGY_CONSUMPTION: $energy}
    <<: &figure {keep_labels: [cluster, tenant, gpu, modelName], kind: gauge, detector: none}
    mends: [dcgm-xid, dcgm-ecc-uncorrectable, dcgm-memory-damage, dcgm-remap-pending, dcgm-recovery-action, dcgm-health,
            dcgm-remap-failure, dcgm-memory-unrepairable]

  - name: dcgm-figures  # For the summaries to quote.
    match: ['dcgm:clock', 'dcgm:best_clock', 'dcgm:full_lanes', 'dcgm:median_temperature']
    <<: *figure

  - name: dcgm-steps
    match: '{__name__=~"dcgm:(utilisation|slowed|node_clock|nvlink_share|most_lanes|joules)"}'
    ignore: true

  # Prometheus marks a dead exporter's series as ended, so they open no silence. This one does, and a rack's fold.
  - name: dcgm-exporter-down
    match: 'dcgm:heartbeat'
    drop_labels: [pod, container]
    detector: none
    silence: {severity: critical, action: check-node}
    # A latched series may end, so an exporter that was removed on purpose is this note and no silence.
    limits: {min: 1}
    for: 0
    latch: {repeat_within: 0}
    severity: info
    summary: 'The GPU exporter at {host} was taken off the scrape.'

  - name: dcgm-failed-scrapes
    match: 'dcgm:failed_scrapes'
    detector: none

  - name: dcgm-up
    match: 'up{job=~"(?i).*dcgm.*"}'
    ignore: true

  # The codes and what they call for are from NVIDIA's XID catalogue. Where it has no action, from 162 on, they are ours.
  - name: dcgm-xid
    match: &xid '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_XID_ERRORS?(_gauge)?"}'
    needs: {DCGM_FI_DEV_XID_ERRORS: *xid}
    <<: &code
      <<: *gpu
      kind: code
      reorder_window: 0
      latch: *until_mended
      severity: critical
      summary: 'GPU {gpu} on {host}: {meaning}'
    valid: {min: 0, max: 1000}
    severity: warning
    action: read-kernel-log
    summary: 'The driver of GPU {gpu} on {host} reports {meaning}'
    codes:
      8: {name: "XID 8: work on a channel timed out", severity: warning, action: restart-job}
      11: {name: "XID 11: a command stream is malformed", severity: warning, action: restart-job}
      13: {name: "XID 13 (application): graphics engine exception", severity: info, action: restart-job, ignore: true}
      25: {name: "XID 25: a command stream has an illegal request", severity: warning, action: restart-job}
      31: {name: "XID 31 (application): memory page fault", severity: info, action: restart-job, ignore: true}
      32: {name: "XID 32: a command stream was damaged in transfer", severity: warning, action: restart-job}
      37: {name: "XID 37: firmware was asked for a method that it lacks", severity: info, action: none}
      38: {name: "XID 38: a firmware watchdog ran out", severity: info, action: none}
      39: {name: "XID 39: fault in copy engine 0", severity: warning, action: restart-job}
      40: {name: "XID 40: fault in copy engine 1", severity: warning, action: restart-job}
      41: {name: "XID 41: fault in copy engine 2", severity: warning, action: restart-job}
      43: {name: "XID 43 (application): GPU stopped processing", severity: info, action: none, ignore: true}
      44: {name: "XID 44: graphics fault while switching context", severity: info, action: none}
      45: {name: "XID 45 (application): clean-up after an earlier error", severity: info, action: none, ignore: true}
      46: {name: "XID 46: the GPU timed out and does no more work", severity: critical, action: reset-gpu}
      48: {name: "XID 48 (hardware): double-bit ECC error", severity: critical, action: reset-gpu}
      54: {name: "XID 54: the board lacks its auxiliary power", severity: critical, action: check-power}
      60: {name: "XID 60: fault in the secure video processor", severity: warning, action: restart-job}
      62: {name: "XID 62: the power-management controller has halted", severity: critical, action: reset-gpu}
      63: {name: "XID 63 (hardware): row remapping or page retirement recorded", severity: info, action: none}
      64: {name: "XID 64 (hardware): row remapping or page retirement failed", severity: critical, action: reset-gpu}
      66: {name: "XID 66: the driver touched a forbidden register", severity: info, action: none}
      67: {name: "XID 67: a driver access failed verification", severity: info, action: none}
      68: {name: "XID 68: fault in video decoder 0", severity: warning, action: restart-job}
      69: {name: "XID 69: the graphics engine refused a command class", severity: warning, action: restart-job}
      70: {name: "XID 70: fault in copy engine 3", severity: warning, action: restart-job}
      71: {name: "XID 71: fault in copy engine 4", severity: warning, action: restart-job}
      72: {name: "XID 72: fault in copy engine 5", severity: warning, action: restart-job}
      74: {name: "XID 74 (hardware): NVLink error", severity: critical, action: reset-gpu}
      75: {name: "XID 75: fault in copy engine 6", severity: warning, action: restart-job}
      76: {name: "XID 76: fault in copy engine 7", severity: warning, action: restart-job}
      77: {name: "XID 77: fault in copy engine 8", severity: warning, action: restart-job}
      78: {name: "XID 78: a virtual GPU failed to start", severity: warning, action: update-driver}
      79: {name: "XID 79 (hardware): GPU has fallen off the bus", severity: critical, action: reboot-node}
      80: {name: "XID 80: data reached the GPU with a wrong checksum", severity: warning, action: restart-job}
      82: {name: "XID 82: fault in JPEG decoder 0", severity: warning, action: restart-job}
      83: {name: "XID 83: fault in video decoder 1", severity: warning, action: restart-job}
      84: {name: "XID 84: fault in video decoder 2", severity: warning, action: restart-job}
      85: {name: "XID 85: fault in copy engine 9", severity: warning, action: restart-job}
      86: {name: "XID 86: fault in optical-flow engine 0", severity: warning, action: restart-job}
      88: {name: "XID 88: fault in video decoder 3", severity: warning, action: restart-job}
      89: {name: "XID 89: fault in video decoder 4", severity: warning, action: restart-job}
      92: {name: "XID 92 (hardware): high rate of single-bit ECC errors", severity: info, action: none}
      93: {name: "XID 93: the InfoROM has been erased more often than planned", severity: info, action: none}
      94: {name: "XID 94 (hardware): contained ECC error", severity: warning, action: restart-job}
      95: {name: "XID 95 (hardware): uncontained ECC error", severity: critical, action: reset-gpu}
      96: {name: "XID 96: fault in video decoder 5", severity: warning, action: restart-job}
      97: {name: "XID 97: fault in video decoder 6", severity: warning, action: restart-job}
      98: {name: "XID 98: fault in video decoder 7", severity: warning, action: restart-job}
      99: {name: "XID 99: fault in JPEG decoder 1", severity: warning, action: restart-job}
      100: {name: "XID 100: fault in JPEG decoder 2", severity: warning, action: restart-job}
      101: {name: "XID 101: fault in JPEG decoder 3", severity: warning, action: restart-job}
      102: {name: "XID 102: fault in JPEG decoder 4", severity: warning, action: restart-job}
      103: {name: "XID 103: fault in JPEG decoder 5", severity: warning, action: restart-job}
      104: {name: "XID 104: fault in JPEG decoder 6", severity: warning, action: restart-job}
      105: {name: "XID 105: fault in JPEG decoder 7", severity: warning, action: restart-job}
      106: {name: "XID 106: test message on the management bus", severity: info, action: none}
      107: {name: "XID 107: silent test message on the management bus", severity: info, action: none}
      109: {name: "XID 109: a context switch never finished", severity: critical, action: reset-gpu}
      110: {name: "XID 110: the hardware reports a security fault", severity: critical, action: reset-gpu}
      119: {name: "XID 119 (hardware): GSP RPC timeout", severity: critical, action: reset-gpu}
      120: {name: "XID 120 (hardware): GSP error", severity: critical, action: reset-gpu}
      121: {name: "XID 121: corrected error on the link to the CPU", severity: info, action: none}
      126: {name: "XID 126: fault in copy engine 10", severity: warning, action: restart-job}
      127: {name: "XID 127: fault in copy engine 11", severity: warning, action: restart-job}
      128: {name: "XID 128: fault in copy engine 12", severity: warning, action: restart-job}
      129: {name: "XID 129: fault in copy engine 13", severity: warning, action: restart-job}
      130: {name: "XID 130: fault in copy engine 14", severity: warning, action: restart-job}
      131: {name: "XID 131: fault in copy engine 15", severity: warning, action: restart-job}
      132: {name: "XID 132: fault in copy engine 16", severity: warning, action: restart-job}
      133: {name: "XID 133: fault in copy engine 17", severity: warning, action: restart-job}
      134: {name: "XID 134: fault in copy engine 18", severity: warning, action: restart-job}
      135: {name: "XID 135: fault in copy engine 19", severity: warning, action: restart-job}
      136: {name: "XID 136: an NVLink could not be trained", severity: critical, action: reset-gpu}
      137: {name: "XID 137: a remote NVLink access lacked privilege", severity: info, action: none}
      139: {name: "XID 139: fault in optical-flow engine 1", severity: warning, action: restart-job}
      140: {name: "XID 140: an ECC error escaped recovery", severity: critical, action: reset-gpu}
      141: {name: "XID 141: fault on the fast path of CUDA", severity: info, action: none}
      142: {name: "XID 142: fault in video encoder 3", severity: warning, action: contact-support}
      143: {name: "XID 143: the GPU failed to start", severity: critical, action: reset-gpu}
      144: {name: "XID 144: NVLink fault in the SAW unit", severity: warning, action: check-nvlink}
      145: {name: "XID 145: NVLink fault in the RLW unit", severity: warning, action: check-nvlink}
      146: {name: "XID 146: NVLink fault in the TLW unit", severity: warning, action: check-nvlink}
      147: {name: "XID 147: NVLink fault in the TREX unit", severity: warning, action: check-nvlink}
      148: {name: "XID 148: NVLink fault in the NVLPW unit", severity: warning, action: check-nvlink}
      149: {name: "XID 149: NVLink fault in the NETIR unit", severity: warning, action: check-nvlink}
      150: {name: "XID 150: NVLink fault in the MSE unit", severity: warning, action: check-nvlink}
      151: {name: "XID 151: encryption keys could not be rotated", severity: critical, action: restart-vm}
      152: {name: "XID 152: address fault in the deep-learning accelerator", severity: info, action: none}
      153: {name: "XID 153: the deep-learning accelerator timed out", severity: info, action: none}
      154: {name: "XID 154: the driver asks for another recovery action after an earlier XID", severity: warning, action: read-kernel-log}
      155: {name: "XID 155: software took an NVLink down", severity: critical, action: reset-gpu}
      156: {name: "XID 156: a compute unit is marked for retirement", severity: critical, action: reset-gpu}
      157: {name: "XID 157: no spare was left to retire a compute unit", severity: info, action: none}
      158: {name: "XID 158: a timeout that the GPU cannot recover from", severity: critical, action: reset-gpu}
      159: {name: "XID 159: command error on the coherent link to the CPU", severity: warning, action: read-kernel-log}
      160: {name: "XID 160: a memory channel is marked for retirement", severity: info, action: none}
      161: {name: "XID 161: no spare was left to retire a memory channel", severity: info, action: none}
      162: {name: "XID 162: power smoothing is on again", severity: info, action: none}
      163: {name: "XID 163: power smoothing has switched off", severity: info, action: none}
      164: {name: "XID 164: the power-smoothing circuit is nearly worn out", severity: info, action: none}
      165: {name: "XID 165: the power-smoothing circuit is worn out", severity: warning, action: contact-support}
      166: {name: "XID 166: confidential traffic on an NVLink that was not yet encrypted", severity: warning, action: contact-support}
      167: {name: "XID 167: a PCIe timeout that the GPU cannot recover from", severity: critical, action: reset-gpu}
      168: {name: "XID 168: errors in protected memory have reduced its capacity", severity: warning, action: contact-support}
      169: {name: "XID 169: the security controller has halted", severity: critical, action: reset-gpu}
      170: {name: "XID 170: NVLink interrupt in confidential mode", severity: warning, action: contact-support}
      171: {name: "XID 171: uncorrectable error in DRAM", severity: critical, action: reset-gpu}
      172: {name: "XID 172: uncorrectable error in SRAM", severity: critical, action: reset-gpu}

  - name: dcgm-xid-count
    match: >-
      {__name__=~"(?i)(.*[._])?DCGM_EXP_XID_ERRORS_COUNT(_gauge|_counter|_total)?",
      xid!~"|0|13|31|37|38|43|44|45|63|66|67|92|93|106|107|121|137|141|152|153|157|160|161|162|163|164"}
    <<: *gpu
    kind: gauge  # A count over the last minutes, whatever the exporter declares.
    detector: none
    limits: {max: 0}
    for: 0
    severity: warning
    action: read-kernel-log
    summary: 'GPU {gpu} on {host} has reported XID {xid} in the last minutes'

  - name: dcgm-health
    match: &health '{__name__=~"(?i)(.*[._])?DCGM_EXP_GPU_HEALTH_STATUS(_gauge|_counter|_total)?"}'
    needs: {DCGM_EXP_GPU_HEALTH_STATUS: *health}
    <<: *code
    severity: warning
    action: run-diagnostics
    codes:
      10: {name: a health check of DCGM warns}
      20: {name: a health check of DCGM fails, severity: critical, action: drain-node}

  - name: dcgm-recovery-action
    match: &recovery '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(GET_)?GPU_RECOVERY_ACTION(_gauge)?"}'
    needs: {DCGM_FI_DEV_GET_GPU_RECOVERY_ACTION: *recovery}
    <<: *code
    action: drain-node
    codes:
      1: {name: the driver asks for a reset, action: reset-gpu}
      2: {name: the driver asks for a reboot of the node, action: reboot-node}
      3: {name: the driver asks that traffic between GPUs be stopped}
      4: {name: the driver asks for a reset once its work has drained, severity: warning, action: reset-gpu}

  - name: dcgm-nvswitch-fatal
    match: &nvswitch '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(NVSWITCH_(LINK_)?FATAL_ERRORS|SXID_FATAL_ERROR)(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_NVSWITCH_FATAL_ERRORS: *nvswitch}
    <<: *code
    action: reboot-node
    summary: 'An NVSwitch on {host} reports a fatal error, {meaning}. Drain the node and reboot it.'

  - name: dcgm-ecc-uncorrectable
    match: &uncorrectable '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_ECC_DBE_VOL(_TOTAL)?(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_ECC_DBE_VOL_TOTAL: *uncorrectable}
    <<: &errors
      <<: *gpu
      kind: errors
      valid: {min: 0}
      reorder_window: 0
      keep_open: 30m
    latch: *until_mended
    keep_open: 0
    severity: critical
    action: reset-gpu
    summary: 'GPU {gpu} on {host} has uncorrectable memory errors, {value} since its last reset. Drain the node and reset it.'

  - name: dcgm-memory-damage
    # These count over the GPU's life, so only an increase is news.
    match: &damage '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(ECC_DBE_AGG|UNCORRECTABLE_REMAPPED_ROWS|ROW_REMAP_UNCORRECTABLE|(PAGE_)?RETIRED_DBE)(_TOTAL)?(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_UNCORRECTABLE_REMAPPED_ROWS: *damage}
    <<: *errors
    fire_on_first: false
    latch: *until_mended
    severity: critical
    action: reset-gpu
    summary: 'GPU {gpu} on {host} has new uncorrectable memory damage, {value} in its life. Drain the node and reset it.'

  - name: dcgm-memory-wear
    match: &wear '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(CORRECTABLE_REMAPPED_ROWS|ROW_REMAP_CORRECTABLE|(PAGE_)?RETIRED_SBE)(_TOTAL)?(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_CORRECTABLE_REMAPPED_ROWS: *wear}
    <<: *errors
    fire_on_first: false
    severity: warning
    action: run-diagnostics
    summary: 'GPU {gpu} on {host} has set worn memory aside, {value} rows or pages in its life'

  - name: dcgm-remap-failure
    match: &remap_failure '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_ROW_REMAP_FAIL(URE|ED)(_gauge)?"}'
    needs: {DCGM_FI_DEV_ROW_REMAP_FAILURE: *remap_failure}
    <<: *code
    action: replace-gpu
    latch: true
    codes:
      1: {name: row remapping has failed}

  - name: dcgm-memory-unrepairable
    match: &unrepairable '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(THRESHOLD_SRM|SRAM_EXCEEDED|MEMORY_UNREPAIRABLE(_FLAG)?)(_gauge)?"}'
    needs: {DCGM_FI_DEV_THRESHOLD_SRM: *unrepairable}
    <<: *code
    action: replace-gpu
    latch: true
    codes:
      1: {name: its memory has more errors than can be repaired}

  - name: dcgm-remap-pending
    match: &pending '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(ROW_REMAP|(PAGE_)?RETIRED)_PENDING(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_ROW_REMAP_PENDING: *pending}
    <<: *code
    severity: warning
    action: reset-gpu
    codes:
      1: {name: bad memory is waiting for a reset of the GPU}

  - name: dcgm-corrected-errors
    # A stray corrected error is normal; a steady stream is not.
    match: &corrected '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(ECC_SBE_VOL|PCIE_REPLAY(_COUNTER)?|NVLINK_(CRC_FLIT|CRC_DATA|CRC|REPLAY)_ERROR(_COUNT)?|NVLINK_REPLAY|NVLINK_ERROR_DL_(CRC|REPLAY))(_TOTAL)?(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_PCIE_REPLAY_COUNTER: *corrected}
    <<: *gpu
    kind: counter
    valid: {min: 0}
    detector: none
    limits: {max: 0.1}
    for: 2m
    keep_open: 30m
    severity: warning
    action: run-diagnostics

  - name: dcgm-nvlink-recovery
    match: &link_recovery '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_NVLINK_(RECOVERY(_ERROR(_COUNT)?)?|ERROR_DL_RECOVERY)(_TOTAL)?(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_NVLINK_RECOVERY_ERROR_COUNT_TOTAL: *link_recovery}
    <<: *errors
    fire_on_first: false
    severity: warning
    action: check-nvlink
    summary: 'An NVLink of GPU {gpu} on {host} had to recover, {value} times so far. Check its links.'

  - name: dcgm-throttle
    match: '{$reasons}'
    needs: {DCGM_FI_DEV_CLOCKS_EVENT_REASONS: '{$reasons}'}
    <<: *gpu
    kind: code
    valid: {min: 0, max: 65535}
    mask: 0xE8  # Leaves out idle clocks and the software power cap, which follow the job.
    for: 1m
    keep_open: 10m
    severity: warning
    action: check-cooling
    summary: 'GPU {gpu} on {host}: {meaning}'
    codes:
      0x8: {name: hardware slowdown, severity: critical}
      0x20: {name: software thermal slowdown}
      0x40: {name: hardware thermal slowdown, severity: critical}
      0x80: {name: power brake, severity: critical, action: check-power}

  - name: dcgm-thermal-violation
    match: &violation '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(THERMAL_VIOLATION|GPU_THERMAL_THROTTLE_SECONDS(_TOTAL)?)(_gauge|_counter|_total)?"}'
    needs: {DCGM_FI_DEV_THERMAL_VIOLATION: *violation}
    <<: *gpu
    kind: counter
    valid: {min: 0}
    detector: none
    limits: {max: 0}  # Any time at all, as the unit differs between versions.
    for: 3m
    keep_open: 30m
    severity: warning
    action: check-cooling
    summary: 'GPU {gpu} on {host} keeps losing time to thermal slowdowns. Check its cooling.'

  # The rest follows the job, so it never pages. Each has its kind, for a rule of yours that sets a detector or limits.
  - name: dcgm-utilisation
    match: '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(GPU|MEM_COPY|MEMORY|ENC|DEC)_UTIL(_RATIO)?(_gauge|_percent)?"}'
    <<: &workload
      <<: *gpu
      kind: gauge
      detector: none
    valid: {min: 0, max: 100}

  - name: dcgm-activity
    match: '{__name__=~"(?i)(.*[._])?DCGM_FI_PROF_.*_(ACTIVE|OCCUPANCY|UTIL)(_ratio)?(_gauge)?"}'
    <<: *workload
    valid: {min: 0, max: 1}

  - name: dcgm-totals
    match: '{__name__=~"(?i)(.*[._])?DCGM_FI_DEV_(TOTAL_ENERGY_CONSUMPTION|GPU_ENERGY_JOULES.*|.*_VIOLATION|.*_THROTTLE_SECONDS.*|ECC_.*|.*_ERROR_COUNT.*|.*_ERROR(_L[0-9]+)?_TOTAL)(_gauge|_counter|_total)?"}'
    <<: *workload
    kind: counter
    valid: {min: 0}

  - name: dcgm-other
    # Power, clocks, memory in use and traffic. NVLINK_BANDWIDTH_TOTAL is here, although it is declared a counter.
    match: '{__name__=~"(?i)(.*[._])?DCGM_(FI|EXP)_.*"}'
    <<: *workload
