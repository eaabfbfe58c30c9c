"""Progress on standard error: a bar on a terminal, and otherwise a line for each case."""
import sys
import time

BAR_WIDTH = 24
ERASE_LINE = "\r\033[K"


class Progress:
    def __init__(self, total: int):
        self.total, self.done = total, 0
        self.start = time.monotonic()
        self.case = ""

    def begin(self, case: str, peer: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        status = f"{self.done}/{self.total} {minutes}:{seconds:02} {case}"
        if sys.stderr.isatty():
            bar = "#" * (BAR_WIDTH * self.done // self.total)
            print(f"{ERASE_LINE}[{bar:{BAR_WIDTH}}] {status} {peer}", end="", file=sys.stderr,
                  flush=True)
        elif case != self.case:
            print(status, file=sys.stderr)
        self.case = case
        self.done += 1

    def clear(self) -> None:
        if sys.stderr.isatty():
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)
