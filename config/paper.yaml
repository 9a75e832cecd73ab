# The paper's protocol and solvers, for a cluster: see docs/workflow.md.
run: paper
methods:
  [plain-lambda-rect, plain-lambda-polar, plain-nu-rect, plain-nu-polar,
   lambda-rect, lambda-polar, nu-rect, nu-polar, bank]

solvers: {ground_truth: julia-clarabel128, baseline: julia-mosek}
loads: {instances: 65536}
solves: {splits: all, keep: 30000}
plain: {steps: 20000, batch_size: 128, checkpoint_every: 1000}
start: {loads: 32, precision: 1.0e-5}
training: {steps: 20000, batch_size: 128, checkpoint_every: 1000, output_scale: 0.002}
bank: {blend: 12}
timing: {solves: 20}

systems:
  ieee14:
    solves: {shard_size: 8192}
  ieee118:
    solves: {shard_size: 3277}
  ieee300:
    solves: {shard_size: 1639}
    start: {loads: 64}
  pegase1354:
    solves: {shard_size: 410}
  pegase2869:
    solves: {shard_size: 205}
