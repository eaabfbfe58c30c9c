"""Databases and sshd: servers that fork, change their user, or sandbox themselves.

None of their packages is installed if that would start a service, and none listens on a network.
"""
import getpass
import os
import shlex
import shutil
import signal
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from scripts.harness import ROOT
from scripts.harness.process import Command, Failure, run
from scripts.harness.servers import serving
from tests.soak.runtimes import SOURCES
from tests.soak.servers import CLIENTS
from tests.soak.trial import Trial, Workload

NOBODY = 65534
IS_ROOT = os.geteuid() == 0
AS_NOBODY = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"] * IS_ROOT


@cache
def download(package: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix=f"cgc-{package}-")
    run([ROOT / "scripts/unpack-packages", folder.name, package])
    return folder


def unpacked(package: str, path: str) -> Path:
    return Path(download(package).name) / path


def give_to_nobody(folder: Path) -> None:
    if IS_ROOT:
        shutil.chown(folder, NOBODY, NOBODY)


def sessions(session: Callable[[int], str], count: int) -> str:
    with ThreadPoolExecutor(CLIENTS) as clients:
        return "".join(clients.map(session, range(count)))


def await_success(command: Command) -> None:
    deadline = time.monotonic() + 60
    while True:
        try:
            run(command)
            return
        except Failure:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def postgresql(trial: Trial) -> str:
    programs = unpacked("postgresql-15", "usr/lib/postgresql/15/bin")
    give_to_nobody(trial.folder)
    run([*AS_NOBODY, programs / "initdb", "--no-sync", "--no-locale", "--encoding=UTF8",
         "--auth=trust", "--username=soak", "data"], folder=trial.folder)
    psql = ["/usr/lib/postgresql/15/bin/psql", "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1",
            f"--host={trial.folder}", "--port=5432", "--username=soak", "postgres"]
    command = [str(programs / "postgres"), "-D", "data", f"-k{trial.folder}", "--listen_addresses=",
               "--port=5432", "--shared_buffers=8MB", "--fsync=off", "--restart_after_crash=off"]
    with serving([*AS_NOBODY, *trial.preloaded(command)], trial.folder / ".s.PGSQL.5432",
                 signal.SIGINT):
        await_success([*psql, "--command=select"])  # it listens before it is ready
        return sessions(
            lambda n: run([*psql, f"--set=n={n}", f"--file={SOURCES / 'postgresql.sql'}"]), 6)


def mariadb(trial: Trial) -> str:
    """InnoDB does its file I/O through liburing."""
    address = trial.folder / "mariadb.socket"
    give_to_nobody(trial.folder)
    (trial.folder / "data").mkdir()
    give_to_nobody(trial.folder / "data")
    command = ["/usr/sbin/mariadbd", "--no-defaults", f"--datadir={trial.folder}/data",
               f"--socket={address}", "--skip-networking", "--skip-grant-tables",
               "--innodb-buffer-pool-size=16M", "--innodb-log-file-size=16M",
               "--innodb-flush-log-at-trx-commit=0"]
    script = (SOURCES / "mariadb.sql").read_text()
    client = ["mariadb", "--no-defaults", f"--socket={address}", "--batch", "--execute"]
    with serving([*AS_NOBODY, *trial.preloaded(command)], address):
        return sessions(lambda n: run([*client, script.replace("@N@", str(n))]), 6)


def sshd(trial: Trial) -> str:
    """The client starts a server for each login, on a pipe. As root, that server jails its
    sandboxed child, with users and a /run that only it sees."""
    folder = trial.folder
    for key in "host", "user":
        run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key])
    (folder / "sshd.conf").write_text(
        f"HostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nStrictModes no\n"
        "AuthenticationMethods publickey\nDisableForwarding yes\nRekeyLimit 256K\n"
        "KexAlgorithms curve25519-sha256\n")
    (folder / "known").write_text("soak " + (folder / "host.pub").read_text())
    server = trial.preloaded([unpacked("openssh-server", "usr/sbin/sshd"), "-i",
                              "-f", folder / "sshd.conf", "-E", folder / "sshd.log"])
    if IS_ROOT:
        (folder / "passwd").write_text("root:*:0:0::/:/bin/false\nsshd:*:1:1::/:/bin/false\n"
                                       f"soak:*:{NOBODY}:{NOBODY}::/:/bin/sh\n")
        server = ["unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /etc/passwd; '
                  'mount -t tmpfs run /run; mkdir -m 755 /run/sshd; exec "$@"',
                  folder / "passwd", *server]
    client = ["ssh", "-F", "none", "-i", f"{folder}/user", "-C", "-oBatchMode=yes",
              "-oIdentityAgent=none", f"-oUserKnownHostsFile={folder}/known",
              "-oProxyCommand=" + shlex.join(map(str, server)).replace("%", "%%"),
              "-l", "soak" if IS_ROOT else getpass.getuser(), "soak"]
    return sessions(lambda n: run([*client, f"seq {n} 7 500000"]), 6)


WORKLOADS = [
    Workload("postgresql", postgresql, "128M"),
    Workload("mariadb", mariadb, "32M"),
    Workload("sshd", sshd, "256K"),
]
