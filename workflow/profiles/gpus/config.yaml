# One machine with several GPUs. Give their number with `--resources gpu=N`.
# Each training job then locks a device of its own.
cores: all
resources:
  - gpu=2
set-resources:
  train_dcp:
    gpu: 1
