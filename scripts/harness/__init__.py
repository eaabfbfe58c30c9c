"""What the soak and the benchmarks share."""
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROGRAM_WORKLOADS = {
    path.stem: path for path in sorted((ROOT / "tests/programs/workloads").glob("*.*"))
}
