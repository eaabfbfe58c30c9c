"""Child processes that have time limits and leave nothing behind."""
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

Command = Sequence[str | Path]

# Settings of the caller's that would change which allocator runs, or how.
ALLOCATOR_VARIABLES = ("LD_PRELOAD", "CGC_OPTIONS", "MALLOC_", "MIMALLOC_", "TCMALLOC_", "GC_")


class Failure(Exception):
    """A program crashed, hung or gave a wrong answer."""


def read_back(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="backslashreplace")


def save_stacks(group: int) -> str:
    """A hang may never come again, so it is recorded before the processes are killed."""
    script = """for process in $(pgrep --pgroup "$0"); do
        ps -Lo pid,tid,stat,time,wchan:20,cmd -p "$process"
        timeout 60 gdb -nx -batch -p "$process" -ex 'thread apply all backtrace 20'
    done"""
    with tempfile.NamedTemporaryFile(prefix="cgc-hang-", suffix=".txt", delete=False) as file:
        subprocess.run(["sh", "-c", script, str(group)], stdout=file, stderr=file, check=False)
    return file.name


class Process:
    def __init__(self, command: Command, folder: Path | None, output: IO[bytes], errors: IO[bytes]):
        self.output, self.errors = output, errors
        environment = {k: v for k, v in os.environ.items() if not k.startswith(ALLOCATOR_VARIABLES)}
        self.child = subprocess.Popen(
            command, cwd=folder, env=environment, start_new_session=True,
            stdin=subprocess.DEVNULL, stdout=output, stderr=errors,
        )

    def failure(self, what: str) -> Failure:
        last_words = read_back(self.output)[-1000:] + read_back(self.errors)[-3000:]
        return Failure(f"{what}\n{last_words}".rstrip())

    def finish(self, seconds: float, statuses: Sequence[int] = (0,)) -> str:
        """Waits for the process to exit, and returns its standard output."""
        try:
            status = self.child.wait(seconds)
        except subprocess.TimeoutExpired:
            stacks = save_stacks(self.child.pid)
            raise self.failure(f"still running after {seconds:.0f} s; see {stacks}") from None
        if status < 0:
            raise self.failure(f"killed by signal {-status} ({signal.strsignal(-status)})")
        if status not in statuses:
            raise self.failure(f"exit status {status}")
        return read_back(self.output)

    def await_listening(self, path: Path, seconds: float = 60) -> None:
        deadline = time.monotonic() + seconds
        while self.child.poll() is None and time.monotonic() < deadline:
            with socket.socket(socket.AF_UNIX) as probe:
                if probe.connect_ex(str(path)) == 0:
                    return
            time.sleep(0.02)
        raise self.failure(f"nothing listens on {path}")


@contextmanager
def started(command: Command, folder: Path | None = None) -> Iterator[Process]:
    """Starts a command, and at the end kills what remains of its process group."""
    with tempfile.TemporaryFile("a+b") as output, tempfile.TemporaryFile("a+b") as errors:
        process = Process(command, folder, output, errors)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.child.pid, signal.SIGKILL)
            process.child.wait()


def run(command: Command, seconds: float = 300, folder: Path | None = None) -> str:
    with started(command, folder) as process:
        return process.finish(seconds)
