"""Refit several benches' databases in parallel with Dask, pool them as Parquet, and query that.

pip install "dask[distributed]" duckdb
python refit_fleet.py POOL_FOLDER north.db south.db ...
"""

import sys
from pathlib import Path

import duckdb
from distributed import Client, LocalCluster

import tracer

QUERY = """
    SELECT parse_filename(filename, true) AS file, module,
           count(*) AS sweeps, round(median(stc_p_mp), 1) AS stc_p_mp
    FROM pool WHERE good GROUP BY ALL ORDER BY ALL
"""


def refit(database, out):
    """One worker's task. Only paths travel, so each worker must see the same files."""
    db = tracer.DatabaseFile(database)
    db.refit()
    db.export(out)
    return str(out)


if __name__ == "__main__":  # each worker process imports this file
    folder, *databases = map(Path, sys.argv[1:])
    folder.mkdir(exist_ok=True)
    # Numbered, as many a database is called bench.db.
    outs = [folder / f"{n}-{path.stem}.parquet" for n, path in enumerate(databases, start=1)]

    # On a real cluster, give `Client` the scheduler's address instead.
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # or it takes port 8787 anyway
        ) as cluster,
        Client(cluster) as client,
    ):
        files = client.gather(client.map(refit, databases, outs))

    duckdb.read_parquet(files, filename=True).query("pool", QUERY).show(max_rows=1000)
