import csv
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from drivers.rig import wait_until
from scenes import write_small_log

from whisker_slam.evaluation.trials import resumable

SWEEP = ["--vary", "grid.particles=20,60", "--vary", "method=blob,geometric", "--seeds", "3"]


@dataclass
class Outcome:
    square: float
    by_pair: dict[tuple[str, int], float]


def flaky(folder: str, number: int) -> Outcome:
    with Path(folder, "calls").open("a") as calls:
        calls.write(str(number))
    if number == 2 and not Path(folder, "mended").exists():
        raise KeyboardInterrupt
    return Outcome(np.float64(number) ** 2 / 3, {("n", number): np.inf})


def test_an_interrupted_experiment_repeats_only_what_had_not_finished(tmp_path):
    def run():
        with resumable(tmp_path / "out", None, 1, None) as trials:
            return trials.map("", flaky, [(str(tmp_path), number) for number in range(4)])

    with pytest.raises(KeyboardInterrupt):
        run()
    with (tmp_path / "out.unfinished").open("a") as checkpoint:
        checkpoint.write('\n["cut sho')
    (tmp_path / "mended").touch()
    assert run() == [Outcome(n**2 / 3, {("n", n): np.inf}) for n in range(4)]
    assert (tmp_path / "calls").read_text() == "01223"
    assert not (tmp_path / "out.unfinished").exists()


def numbers(folder):
    with (folder / "sweep.csv").open() as file:
        return [{k: v for k, v in row.items() if k != "cpu_s"} for row in csv.DictReader(file)]


@contextmanager
def cluster(folder):
    """A scheduler and two single-threaded workers, each a process on loopback."""
    dask, quiet = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    quiet += ["--dashboard-address", "127.0.0.1:0"]
    shared = ["--scheduler-file", folder / "scheduler.json", *quiet]
    worker = [
        *dask,
        "worker",
        "--no-nanny",
        "--nthreads",
        "1",
        "--local-directory",
        folder,
        *shared,
    ]
    processes = [
        subprocess.Popen(c) for c in ([*dask, "scheduler", "--port", "0", *shared], worker, worker)
    ]
    try:
        with Client(scheduler_file=folder / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, 120)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_numbers_even_when_a_worker_is_killed(cli, tmp_path):
    log = write_small_log(tmp_path / "log")
    assert cli("sweep", log, *SWEEP, "--jobs", 2, "--out", tmp_path / "local").code == 0
    local = numbers(tmp_path / "local")
    assert len(local) == 12 and len({row["error_median_m"] for row in local}) >= 6
    assert (tmp_path / "local/sweep.png").read_bytes().startswith(b"\x89PNG")
    with cluster(tmp_path) as client:
        victim, pid = next(iter(client.run(os.getpid).items()))
        os.kill(pid, signal.SIGSTOP)  # so that it is sure to hold unfinished trials
        command = [
            "sweep",
            log,
            *SWEEP,
            "--cluster",
            client.scheduler.address,
            "--out",
            tmp_path / "far",
        ]
        with subprocess.Popen([sys.executable, "-m", "whisker_slam", *command]) as sweep:
            try:
                wait_until(lambda: client.processing()[victim], patience=120)
                os.kill(pid, signal.SIGKILL)
                assert sweep.wait(300) == 0
            finally:
                sweep.kill()
        assert len(client.nthreads()) == 1
    assert numbers(tmp_path / "far") == local


def test_a_sweeps_row_is_what_map_gives_and_names_stay_text(cli, tmp_path):
    log = write_small_log(tmp_path / "log")
    given = ["--set", "method=blob", "--set", "seed=5"]
    vary = ["--vary", "sim.world='=1+$x$'", "--seeds", 1, "--jobs", 1]
    assert cli("sweep", log, *given, *vary, "--out", tmp_path / "sweep").code == 0
    assert cli("map", log, *given, "--out", tmp_path / "run").code == 0
    (row,) = numbers(tmp_path / "sweep")
    mapped = re.findall(r'"error_median_m": (.*),', (tmp_path / "run/metrics.json").read_text())
    assert float(row["error_median_m"]) == pytest.approx(float(mapped[0]))
    assert (row["seed"], row["sim.world"]) == ("5", "'=1+$x$")


def test_a_sweep_gives_each_of_a_logs_warnings_once(cli, tmp_path):
    log = write_small_log(tmp_path / "log")
    (log / "contacts.csv").write_text((log / "contacts.csv").read_text().replace(",1\n", ",0\n"))
    outcome = cli("sweep", log, "--seeds", 2, "--jobs", 1, "--out", tmp_path / "sweep")
    assert outcome.code == 0 and " ".join(outcome.err.split()).count("has no contacts") == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary grid.particls=1,2", "did you mean 'grid.particles'"),
        ("--vary grid.particles=9,many", "grid.particles is 'many'"),
        ("--vary grid.particles", "name=a,b,c"),
        ("--vary seed=1,2", "--seeds"),
        ("--seeds 1000000", "more than"),
        ("--cluster nonsense://127.0.0.1", "no Dask scheduler"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(flags, cause, cli, tmp_path):
    outcome = cli(
        "sweep", write_small_log(tmp_path / "log"), *flags.split(), "--out", tmp_path / "out"
    )
    assert outcome.code == 1 and cause in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["log"]
