name: CI

on: [push, pull_request]

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # As root, because the cluster test starts Slurm's daemons.
      - run: sudo --preserve-env env "PATH=$PATH" "HOME=$HOME" bash .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: site/html
