"""A real one-node Slurm on loopback, with its own key, ports and folders."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
GresTypes=gpu
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000 Gres=gpu:1
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def slurm_is_unavailable():
    """The reason, or an empty string. In CI there is never one: the test must run."""
    missing = [
        name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)
    ]
    if os.environ.get("CI") or (not missing and os.geteuid() == 0):
        return ""
    return "needs root, and the packages munge, slurmctld, slurmd and slurm-client"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, folder):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, (folder / "daemons.log").read_text()
        time.sleep(0.2)


@contextmanager
def one_node_slurm(environment):
    """Yields the environment in which Slurm's commands reach it."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
        (folder / "slurm.conf").write_text(SETTINGS.format(host=host, ports=ports, folder=folder))
        # Slurm only counts this GPU. PyTorch finds none, and trains on the CPU.
        (folder / "gres.conf").write_text("Name=gpu File=/dev/null\n")
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        # Snakemake clears SLURM_* before it calls srun, which must still find this cluster.
        srun = f'SLURM_CONF={folder}/slurm.conf exec {shutil.which("srun")} "$@"'
        (folder / "srun").write_text(f"#!/bin/sh\n{srun}\n")
        (folder / "srun").chmod(0o755)
        path = f"{folder}{os.pathsep}{environment['PATH']}"
        environment = environment | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*command):
            daemon = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        def is_idle():
            state = subprocess.run(["sinfo", "-h", "-o%T"], env=environment, capture_output=True)
            return state.stdout.strip() == b"idle"

        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        start(
            "munged",
            "--foreground",
            *(f"--{key}={folder}/munge.{name}" for key, name in files.items()),
        )
        wait_until((folder / "munge.socket").exists, folder)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(is_idle, folder)
        yield environment
