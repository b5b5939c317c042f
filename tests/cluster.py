"""A real SLURM of two nodes, in network and process namespaces of its own. It ends when the tests do."""

import os
import shutil
import socket
import subprocess

from launching import until

TOOLS = ("slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip")
MOST_STEPS = 12  # of one job
# No authentication, which is safe only because nothing else can reach this network.
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
GresTypes=gpu
MaxStepCount={steps}
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/controller.log
SlurmdLogFile={folder}/%n.log
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port=17001 CPUs=4 RealMemory=8000 Gres=gpu:4
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port=17002 CPUs=4 RealMemory=8000 Gres=gpu:4
PartitionName=all Nodes=n1,n2 Default=YES State=UP
"""
# With 127.0.0.1 alone SLURM resolves no name. The daemons live until the tests close standard input.
START = """\
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs none /sys/fs/cgroup
# MPICH names its shared memory after the job's number, and fails on what a killed job of an earlier cluster left.
mount -t tmpfs none /dev/shm
slurmctld -D &
slurmd -D -N n1 &
slurmd -D -N n2 &
touch ready
read -r _
"""


def obstacle():
    """Why there can be no cluster here, or None."""
    if not all(map(shutil.which, TOOLS)) or os.geteuid():
        return (
            "the SLURM tests start a private cluster. As root on Debian or Ubuntu: "
            "apt-get install slurmctld slurmd slurm-client slurm-wlm-basic-plugins iproute2 && make test"
        )
    if subprocess.run(["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"], check=False).returncode:
        return "the SLURM tests need namespaces; in a container, add --privileged"
    return None


class Cluster:
    def __init__(self, folder):
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, steps=MOST_STEPS))
        # Other devices stand in for the GPUs. SLURM deals them out all the same.
        (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-3] Flags=nvidia_gpu_env\n")
        for number, device in enumerate(("null", "zero", "full", "random")):
            (folder / f"gpu{number}").symlink_to(f"/dev/{device}")
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        for name in ("state", "spool-n1", "spool-n2"):
            (folder / name).mkdir()
        self._environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM")}
        self._environment["SLURM_CONF"] = str(folder / "slurm.conf")
        with (folder / "daemons.log").open("w") as log:
            self._process = subprocess.Popen(
                ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "-c", START],
                cwd=folder,
                env=self._environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )
        until(lambda: (folder / "ready").exists() or self._process.poll() is not None)
        assert self._process.poll() is None, (folder / "daemons.log").read_text()
        until(lambda: self.run("sinfo", "-h", "-o", "%D %T", check=False).stdout.strip() == "2 idle")

    def close(self):
        self._process.kill()
        self._process.communicate()

    def run(self, *command, check=True, environment=()):
        spaces = f"/proc/{self._process.pid}/ns"
        enter = [f"--net={spaces}/net", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children"]
        done = subprocess.run(
            ["nsenter", *enter, "env", f"--chdir={os.getcwd()}", *map(str, command)],
            env=self._environment | dict(environment),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=240,
            check=False,
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def submit(self, *arguments, environment=()):
        return self.run("sbatch", "--parsable", *arguments, environment=environment).stdout.strip()

    def wait(self, job):
        """The state and restart count of the job, or of each in an array, once none is queued or running."""
        until(lambda: not self.run("squeue", "-h", "-j", job).stdout, seconds=400, pause=0.5)
        lines = self.run("squeue", "-h", "-r", "-t", "all", "-j", job, "-O", "State,RestartCnt").stdout.splitlines()
        return [(state, int(restarts)) for state, restarts in map(str.split, lines)]
