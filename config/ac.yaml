# Gaps to the AC cost on all five systems, sized for two cores. docs/config.md lists every key.
run: ac
methods: [plain-lambda-rect, plain-lambda-polar, plain-nu-rect, plain-nu-polar, bank, sdp-bank]

plain: {steps: 400, batch_size: 16, checkpoint_every: 100}
bank: {solves: 32}

# A small system's SDP bank is one shard, so that each solve is chosen in the light of all others.
systems:
  ieee14:
    loads: {instances: 20000}
    solves: {shard_size: 1000}
    sdp_bank: {solves: 2048, shard_size: 2048}
    ac: {shard_size: 500}
  ieee118:
    loads: {instances: 10000}
    solves: {shard_size: 250}
    sdp_bank: {solves: 256, shard_size: 256}
    ac: {shard_size: 250}
  ieee300:
    loads: {instances: 6000}
    sdp_bank: {solves: 192, shard_size: 192}
  pegase1354:
    loads: {instances: 2000}
    solves: {shard_size: 20}
    sdp_bank: {solves: 20, shard_size: 5}
    ac: {shard_size: 50}
    timing: {solves: 2, repeats: 3}
  pegase2869:
    loads: {instances: 1000}
    solves: {shard_size: 10}
    bank: {solves: 16}
    sdp_bank: {solves: 12, shard_size: 2}
    ac: {shard_size: 5}
    timing: {solves: 2, repeats: 3}
