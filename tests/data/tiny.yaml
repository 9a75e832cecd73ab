run: tiny
methods: [nu-polar, bank]
systems:
  ieee14:
loads: {instances: 400}
solves: {shard_size: 20}
start: {loads: 2, precision: 0.01}
training: {steps: 40, checkpoint_every: 10, width: 16}
bank: {solves: 10}
timing: {solves: 2, repeats: 2}
