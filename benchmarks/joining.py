"""One simulated genome of 28 million CpGs, and two joined in one upload. Needs 10 GB of disk."""

import tempfile
from pathlib import Path

from asaem_client import Client
from benchmarks.genome import write_bismark_coverage
from benchmarks.watching import Watch, running


def run(bench):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"replicate{number}.cov" for number in range(2)]
        for number, path in enumerate(paths):
            write_bismark_coverage(path, replicate=number + 1)
        with running("embedded") as service, Client(service.url, timeout=900) as client:
            for count in (1, 2):
                with Watch.of(service) as watch:
                    dataset = client.upload(paths[:count])
                bench.row(f"Upload {count} file(s), with {dataset['n_rows']:,} sites in all", watch, "2 GB")
