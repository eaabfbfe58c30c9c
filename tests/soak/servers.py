"""Servers under a fixed number of requests from several clients at once."""
import gzip
import hashlib
import os
import random
import signal
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scripts.harness.process import Failure
from scripts.harness.servers import Redis, serving
from tests.soak.runtimes import SOURCES
from tests.soak.trial import Trial, Workload

CLIENTS = 4


def exchange(address: Path, request: bytes) -> bytes:
    """Sends a request on a new connection, and reads until the server closes it."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(address))
        connection.settimeout(60)
        connection.sendall(request)
        with connection.makefile("rb") as answer:
            return answer.read()


def digest_answers(ask: Callable[[int], bytes], requests: int) -> str:
    with ThreadPoolExecutor(CLIENTS) as clients:
        digests = clients.map(lambda n: hashlib.sha256(ask(n)).digest(), range(requests))
        return hashlib.sha256(b"".join(digests)).hexdigest()


def nginx(trial: Trial) -> str:
    address = trial.folder / "front.socket"
    settings = (SOURCES / "nginx.conf").read_text().replace("@FOLDER@", str(trial.folder))
    (trial.folder / "nginx.conf").write_text(settings)
    (trial.folder / "pages").mkdir()
    for page in range(16):
        (trial.folder / f"pages/{page}.html").write_text(f"<p>page {page}</p>\n" * 20 * page**2)

    def ask(n: int) -> bytes:
        if n % 1000 == 999:
            server.child.send_signal(signal.SIGHUP)  # replaces the workers
        request = f"GET /item/{n % 16}?n={n} HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n"
        head, _, body = exchange(address, request.encode()).partition(b"\r\n\r\n")
        if not head.startswith(b"HTTP/1.1 200"):
            raise Failure(f"request {n} got {head!r}")
        return gzip.decompress(body)

    command = ["/usr/sbin/nginx", "-p", str(trial.folder), "-c", "nginx.conf", "-e", "errors.log"]
    with serving(trial.preloaded(command), address) as server:
        digest = digest_answers(ask, 4500)
    # The master replaces a worker that crashes, and says so only here.
    log = (trial.folder / "errors.log").read_text()
    return "\n".join([digest, *(line for line in log.splitlines() if "exited on signal" in line)])


def haproxy(trial: Trial) -> str:
    """As root, it runs in a jail and as another user."""
    address, jailed = trial.folder / "front.socket", os.geteuid() == 0
    settings = (SOURCES / "haproxy.cfg").read_text()
    settings = settings.replace("@JAIL@", "chroot @FOLDER@\n    user nobody" if jailed else "")
    settings = settings.replace("@INSIDE@", "" if jailed else "@FOLDER@")
    (trial.folder / "haproxy.cfg").write_text(settings.replace("@FOLDER@", str(trial.folder)))
    records_in_jail = trial.folder / trial.records.relative_to("/")
    records_in_jail.parent.mkdir(parents=True)
    records_in_jail.symlink_to(Path("/") / trial.records.name)

    def ask(n: int) -> bytes:
        request = f"GET /item/{n % 16}?n={n} HTTP/1.0\r\n\r\n"
        answer = exchange(address, request.encode())
        if b" 200 " not in answer[:16]:
            raise Failure(f"request {n} got {answer!r}")
        return answer

    command = ["/usr/sbin/haproxy", "-dMno-cache", "-f", "haproxy.cfg"]  # its pools hide malloc
    with serving(trial.preloaded(command), address, signal.SIGUSR1):
        return digest_answers(ask, 3000)


def memcached(trial: Trial) -> str:
    address = trial.folder / "memcached.socket"

    def ask(n: int) -> bytes:
        choices = random.Random(n)
        request = b""
        for item in range(30):
            key, value = b"%d:%d" % (n, item), choices.randbytes(choices.randrange(1, 1500))
            request += b"set %s 0 0 %d\r\n%s\r\n" % (key, len(value), value)
            request += b"append %s 0 0 4\r\ntail\r\nget %s\r\n" % (key, key)
            if item % 3 == 0:
                request += b"delete %s\r\n" % key
        return exchange(address, request + b"quit\r\n")

    command = ["memcached", f"--unix-socket={address}", "--threads=4", "--memory-limit=512",
               "--extended=hashpower=13", *(["--user=root"] if os.geteuid() == 0 else [])]
    with serving(trial.preloaded(command), address):
        return digest_answers(ask, 3000)


def await_snapshot(database: Redis) -> None:
    deadline = time.monotonic() + 120
    while "rdb_bgsave_in_progress:1" in (state := database.ask("info", "persistence")):
        if time.monotonic() > deadline:
            raise Failure("the snapshot hangs")
        time.sleep(0.05)
    if "rdb_last_bgsave_status:ok" not in state:
        raise Failure("the snapshot failed")


def redis(trial: Trial) -> str:
    """Debian's Redis links jemalloc, so that is the allocator of its reference run."""
    database = Redis(trial.folder)
    command = database.server_command("--io-threads", "2", "--lazyfree-lazy-user-flush", "yes")
    with serving(trial.preloaded(command), database.address):
        database.benchmark("-q", "-n", "20000", "-c", "16", "-P", "8", "-r", "50000", "-d", "300",
                           "-t", "set,get,lpush,lpop,sadd,hset,zadd,mset")
        database.ask("flushall")  # the benchmark's keys are random
        answers = database.ask("--eval", str(SOURCES / "redis.lua"))
        database.ask("bgsave")
        await_snapshot(database)
        answers += database.ask("debug", "digest")
        database.ask("debug", "reload", "nosave")
        return answers + database.ask("debug", "digest")


WORKLOADS = [
    Workload("nginx", nginx, "2M"),
    Workload("haproxy", haproxy, "4M"),
    Workload("memcached", memcached, "512K"),
    Workload("redis", redis, "2M"),
]
