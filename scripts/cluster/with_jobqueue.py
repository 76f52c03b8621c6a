"""Run a job on Dask workers that Slurm starts: `python with_jobqueue.py job.toml`.

It needs `jaxsweep[dask]` and `dask-jobqueue`, and a store on a file system that the nodes share.
Workers come and go as the queue allows. Run it again to resume.
"""

from __future__ import annotations

import argparse

from dask_jobqueue import SLURMCluster

from jaxsweep.cli import main as jaxsweep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to jaxsweep run.")
    parser.add_argument("--jobs", type=int, default=16, help="the most Slurm jobs at once")
    parser.add_argument("--cores", type=int, default=8, help="cores for each of them")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--account")
    parser.add_argument("--host", help="this machine's address on the nodes' network")
    own, passed_on = parser.parse_known_args()
    # One process to a job: its threads share one compiled kernel, and hold no Python lock in it.
    with SLURMCluster(
        cores=own.cores,
        processes=1,
        memory="4GB",
        walltime="01:00:00",
        queue=own.queue,
        account=own.account,
        scheduler_options={"host": own.host, "dashboard_address": f"{own.host or ''}:0"},
    ) as cluster:
        cluster.adapt(minimum_jobs=1, maximum_jobs=own.jobs)
        jaxsweep(["run", *passed_on, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    main()
