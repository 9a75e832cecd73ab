# All five systems, sized for two cores. docs/config.md lists every key.
run: workstation

systems:
  ieee14:
    loads: {instances: 32000}
    solves: {shard_size: 800}
  ieee118:
    loads: {instances: 30000}
    solves: {shard_size: 300}
  ieee300:
    loads: {instances: 32400}
    solves: {shard_size: 180}
  pegase1354:
    loads: {instances: 4040}
    solves: {shard_size: 34}
  pegase2869:
    loads: {instances: 2000}
    solves: {shard_size: 10}
