"""Peak memory of the command, with many replications, a large n, and the hungriest methods."""

import tempfile
from pathlib import Path

from benchmarks.shared import HERE, in_new_process


def main() -> None:
    for count in ("1e6", "1e8"):
        _, memory = in_new_process(HERE / "lindley.toml", "--replications", count)
        print(f"lindley, {count} replications: {memory:.0f} MiB")
    for label, name, old, new, count in (
        ("lindley, n = 100,000", "lindley", "n = [50]", "n = [100_000]", "500"),
        ("quadrature, n = 100,000", "quadrature", "n = [50]", "n = [100_000]", "100"),
        ("Gibbs", "quadrature", "Quadrature()", "Gibbs()", "1000"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "study.toml"
            path.write_text((HERE / f"{name}.toml").read_text().replace(old, new))
            print(f"{label}: {in_new_process(path, '--replications', count)[1]:.0f} MiB")
