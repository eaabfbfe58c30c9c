"""CPython's own test suite."""
import os
from functools import partial
from xml.etree import ElementTree

from scripts.harness.process import started
from tests.soak.trial import TIME_LIMIT_SECONDS, Trial, Workload

SUITES = {
    "threading": "512K", "signal": "256K", "subprocess": "1M", "os": "512K", "select": "256K",
    "asyncio": "8M", "ctypes": "512K", "gc": "2M", "json": "1M",
}
SOME_TESTS_FAILED = 2

# Some of the tests listen on every address, so they get a network that has only loopback.
PRIVATE_NETWORK = ["--net", "sh", "-c", 'PATH=$PATH:/sbin ip link set lo up && exec "$@"', "-"]


def outcome(case: ElementTree.Element) -> str:
    tags = [child.tag for child in case if child.tag in ("error", "failure", "skipped")]
    return f"{case.get('name')} {' '.join(tags) or 'ok'}"


def run_suite(suite: str, trial: Trial) -> str:
    """A test that fails on this machine without cgc is no fault of cgc's, so this lists each
    test's outcome for comparison. The details stay in results.xml."""
    results = trial.folder / "results.xml"
    python = ["PYTHONMALLOC=malloc", "/usr/bin/python3", "-m", "test", f"--junit-xml={results}"]
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    command = ["unshare", *as_root, *PRIVATE_NETWORK, *trial.preloaded([*python, f"test_{suite}"])]
    with started(command, trial.folder) as process:
        process.finish(TIME_LIMIT_SECONDS, statuses=(0, SOME_TESTS_FAILED))
        cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
        if not cases:
            raise process.failure("no test ran")
    return "\n".join(sorted(map(outcome, cases)))


WORKLOADS = [
    Workload(f"cpython/{suite}", partial(run_suite, suite), collect_every)
    for suite, collect_every in SUITES.items()
]
