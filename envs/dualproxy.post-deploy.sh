#!/usr/bin/env bash
# Snakemake runs this in the clone, inside the new environment.
set -euo pipefail
pip install --requirement envs/requirements.txt --requirement envs/requirements-julia.txt
pip install --no-deps .
