"""Servers on Unix sockets, which nothing outside this machine can reach."""
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scripts.harness.process import Command, Failure, Process, run, started


@contextmanager
def serving(command: Command, address: Path,
            stop: signal.Signals = signal.SIGTERM) -> Iterator[Process]:
    """Runs a server around its clients. It must then answer `stop` with a clean exit."""
    with started(command, address.parent) as server:
        server.await_listening(address)
        try:
            yield server
        except (Failure, OSError) as error:
            raise server.failure(f"a client failed: {error}") from None
        server.child.send_signal(stop)
        server.finish(120)


class Redis:
    def __init__(self, folder: Path):
        self.address = folder / "redis.socket"

    def server_command(self, *settings: str) -> Command:
        return ["redis-server", "--port", "0", "--unixsocket", self.address, "--save", "",
                "--enable-debug-command", "yes", *settings]

    def ask(self, *words: str) -> str:
        return run(["redis-cli", "-e", "-s", self.address, *words])

    def benchmark(self, *arguments: str) -> str:
        return run(["redis-benchmark", "-s", self.address, *arguments])
