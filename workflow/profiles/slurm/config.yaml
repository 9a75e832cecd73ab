# Memory and run time come from the rules, and double with each retry.
executor: slurm
jobs: 500
local-cores: 2
retries: 2
latency-wait: 60
keep-going: true
# squeue works on clusters without an accounting database too.
slurm-status-command: squeue
set-threads:
  time_system: 2
set-resources:
  train_dcp:
    gpu: 1
  time_system:
    gpu: 1
    slurm_extra: "'--exclusive'"
