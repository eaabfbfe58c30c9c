"""Language runtimes, libraries and tools that run to completion."""
import hashlib
import re
from functools import partial
from pathlib import Path

from scripts.harness import PROGRAM_WORKLOADS, ROOT
from scripts.harness.process import run
from tests.soak.trial import Trial, Workload

SOURCES = Path(__file__).parent / "programs"


def program(script: Path, trial: Trial) -> str:
    return trial.run("PYTHONMALLOC=malloc", script, "3")


def php(trial: Trial) -> str:
    """Once with PHP's own arenas, and once with all its objects in malloc."""
    return "".join(
        trial.run(f"USE_ZEND_ALLOC={arenas}", "php", SOURCES / "extensions.php") for arenas in "10"
    )


def java(trial: Trial) -> str:
    """Run from source, so that the Java compiler is part of the load."""
    return trial.run("java", "-Xmx128m", "-XX:+UseG1GC", SOURCES / "Churn.java")


def go(trial: Trial) -> str:
    binary = trial.folder / "cgo"
    run(["env", "CGO_ENABLED=1", "go", "build", "-o", binary, SOURCES / "cgo.go"])
    return trial.run(binary)


def pango(trial: Trial) -> str:
    """pango-view uses GLib, fontconfig, HarfBuzz, FreeType and Cairo."""
    text, picture = trial.folder / "text", trial.folder / "text.png"
    families = ["Sans", "Serif Bold", "Monospace Italic", "No Such Family"]
    text.write_text("\n".join(
        f'<span font="{families[n % 4]} {6 + n % 23}">{n}: office, Ωμέγα, буква, שלום, سلام</span>'
        for n in range(400)
    ), encoding="utf-8")
    trial.run("LC_ALL=C.UTF-8", "pango-view", "--no-display", "--markup", "--runs=5",
              f"--output={picture}", text)
    return hashlib.sha256(picture.read_bytes()).hexdigest()


def stress_ng(trial: Trial) -> str:
    """It checks its blocks itself, but restarts a worker that crashes and only logs that."""
    log = trial.run("stress-ng", "--verbose", "--stdout", "--verify", "--malloc=2",
                    "--malloc-pthreads=3", "--malloc-bytes=16K", "--malloc-max=2048",
                    "--malloc-ops=200000", "--malloc-touch")
    return "\n".join(re.findall("child died.*|killed by.*|fail:.*|[a-z]*successful run", log))


def threads(trial: Trial) -> str:
    """The test suite's stress program, for longer."""
    return trial.run(ROOT / "build/tests/roots/stress", "20", seconds=120)


WORKLOADS = [
    *(Workload(f"programs/{name}", partial(program, script), "1M")
      for name, script in PROGRAM_WORKLOADS.items()),
    Workload("php", php, "1M"),
    Workload("java", java, "2M"),
    Workload("go", go, "1M"),
    Workload("pango", pango, "256K"),
    Workload("stress-ng", stress_ng, "8M"),
    Workload("threads", threads, "512K", needs_reclaiming=True),
]
