"""A one-node Slurm of the tests' own, with its own munge key, on the loopback address."""

from __future__ import annotations

import getpass
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import launch
import needs
import psutil

_CONFIG = """
ClusterName=test
# MPICH names its shared memory for the job, and an earlier cluster's killed jobs have left theirs.
FirstJobId={first}
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
# A requeued job waits until its old credential has expired, which by default takes two minutes.
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def wait_for(condition: Callable[[], object], seconds: float = 200) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)


@dataclass(frozen=True)
class Slurm:
    environment: dict[str, str]

    def __call__(self, program: str, *args: object, cwd: Path | None = None, **variables: str) -> str:
        """The output of a client command, which must succeed."""
        done = launch.mpiexec(None, needs.program(program), *args, cwd=cwd, env=self.environment | variables)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def job(self, number: str) -> dict[str, str]:
        return dict(word.partition("=")[::2] for word in self("scontrol", "show", "job", number).split())

    def processes(self, job: str) -> list[psutil.Process]:
        """Those of a running job."""
        rows = self("scontrol", "listpids", job).splitlines()[1:]
        return [psutil.Process(int(row.split()[0])) for row in rows]


def _free_ports() -> list[int]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
        return [one.getsockname()[1], two.getsockname()[1]]


@contextmanager
def cluster() -> Iterator[Slurm]:
    programs = {name: needs.program(name) for name in ("munged", "slurmctld", "slurmd")}
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))  # a socket's path is short
        home.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        (home / "slurm.conf").write_text(
            _CONFIG.format(
                host=host, home=home, user=getpass.getuser(), ports=_free_ports(), first=int(time.time()) % 10**7
            )
        )
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        slurm = Slurm({"SLURM_CONF": str(home / "slurm.conf")})

        def start(name: str, *args: str) -> None:
            log = stack.enter_context((home / f"{name}.log").open("w"))
            daemon = subprocess.Popen(
                [programs[name], *args], env=os.environ | slurm.environment, stdout=log, stderr=log
            )
            stack.callback(lambda: print((home / f"{name}.log").read_text()))  # shown if a test fails
            stack.callback(daemon.wait, 60)
            stack.callback(daemon.terminate)

        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        start("munged", "--foreground", *(f"--{flag}={home}/munge.{end}" for flag, end in files.items()))
        wait_for((home / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", host)
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", 60)
        try:
            yield slurm
        finally:
            slurm("scancel", "--partition=all")
            wait_for(lambda: not slurm("squeue", "--noheader"), 60)
