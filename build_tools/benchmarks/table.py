"""`fit_table` on Parquet files, beside one pass of pyarrow over them."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import dataset, parquet

from sklearn_subgroups import SubgroupExplorer

from .harness import Result, compare

N_FILES, FILE_ROWS = 100, 1_000_000


def write_files(folder: Path, n_files: int) -> list[str]:
    """Eight columns of numbers, an age and a country. Two predict the outcome."""
    rng, countries = np.random.default_rng(0), pa.array([f"country {k}" for k in range(12)])
    for number in range(n_files):
        x, treated = rng.standard_normal((8, FILE_ROWS)), rng.random(FILE_ROWS) < 0.5
        columns = {f"x{j}": values for j, values in enumerate(x)} | {
            "age": rng.integers(18, 80, FILE_ROWS),
            "country": countries.take(rng.integers(12, size=FILE_ROWS)),
            "treated": treated,
            "y": x[0] + x[1] ** 2 + 0.01 * treated * np.sign(x[2]) + rng.normal(size=FILE_ROWS),
        }
        parquet.write_table(pa.table(columns), folder / f"{number:03}.parquet")
    return sorted(map(str, folder.iterdir()))


def read(files: list[str]) -> int:
    return sum(
        len(rows)
        for name in files
        for rows in parquet.ParquetFile(name).iter_batches(use_threads=False)
    )


def explore(files: list[str], n_jobs: int = 1) -> None:
    explorer = SubgroupExplorer(random_state=0, n_jobs=n_jobs)
    explorer.fit_table(dataset.dataset(files), outcome="y", treatment="treated")


def table() -> Result:
    with tempfile.TemporaryDirectory() as folder:
        files = write_files(Path(folder), N_FILES)
        size = sum(Path(name).stat().st_size for name in files)
        return compare(
            f"`fit_table`, {N_FILES * FILE_ROWS:,} × 10 in Parquet",
            {
                "one pass of pyarrow": partial(read, files),
                "`fit_table`": partial(explore, files),
                "on a tenth of the rows": partial(explore, files[: N_FILES // 10]),
                "on two threads": partial(explore, files, 2),
            },
            f"""The files hold {size / 1e9:.0f} GB. It reads them to sample and to sum, and once
            more if it must take a harmed group out of its rule.""",
        )


CASES = {"table": table}
