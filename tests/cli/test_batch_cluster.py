"""On a real cluster of two worker processes, which these tests start on the loopback address."""

import os
import socket
import sys

import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from spa_gen.tables import workers
from tests.support.table_commands import batch, policies, refusal

OPTIONS = ["--compute", "sf:900", "--compute", "contributions:0.99", "--compute", "mean"]


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=100,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


def test_warnings_and_errors_come_back_from_the_workers(tmp_path, cluster):
    table = "lambda\n" + "0.000001\n1000\n" * 600
    options = ["--compute", "sf:100000", "--scheduler", cluster.scheduler_address]
    sampling = ["--method", "simulation", "--option", "size=100", "--option", "rng=1"]
    assert "600 of 1,200 values" in batch(tmp_path, table, *options, *sampling).stderr
    assert "no density" in refusal(batch(tmp_path, table, "--compute=pdf:1", *options, *sampling))


def test_groups_give_the_same_totals(tmp_path, cluster):
    options = [policies(40), "--total", "--by", "lambda", "--compute", "tvar:0.99"]
    here = batch(tmp_path, *options).stdout
    assert here.count("\n") == 8
    assert batch(tmp_path, *options, "--scheduler", cluster.scheduler_address).stdout == here


def test_the_output_is_the_same_with_a_worker_lost_midway(tmp_path, cluster):
    lost = tmp_path / "lost"

    class ExitOnSecondTask(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started >= 2 and not lost.exists():
                lost.touch()
                os._exit(1)

    table, address = policies(3000), cluster.scheduler_address
    here = batch(tmp_path, table, *OPTIONS)
    assert here.stdout.count("\n") == 3001
    assert batch(tmp_path, table, *OPTIONS, "--scheduler", address).stdout == here.stdout
    with Client(address) as client:
        client.register_plugin(ExitOnSecondTask())
    assert batch(tmp_path, table, *OPTIONS, "--scheduler", address).stdout == here.stdout
    assert lost.exists()


def test_a_cluster_with_no_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_FOR_A_WORKER", 0.1)
    with local_cluster(0) as empty:
        result = batch(tmp_path, policies(2), *OPTIONS, "--scheduler", empty.scheduler_address)
    assert "has no workers" in refusal(result)


@pytest.mark.parametrize("scheme", ["tcp", "tpc"])
def test_an_unreachable_scheduler(tmp_path, monkeypatch, scheme):
    monkeypatch.setattr(workers, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{reserved.getsockname()[1]}"
        result = batch(tmp_path, policies(2), *OPTIONS, "--scheduler", address)
    assert f"Cannot reach a Dask scheduler at {address}" in refusal(result)


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch, cluster):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = batch(tmp_path, policies(2), *OPTIONS, "--scheduler", cluster.scheduler_address)
    [line] = refusal(result).splitlines()
    assert "pip install distributed" in line and "[cluster]" in line


def test_a_scheduler_of_another_version(tmp_path):
    def older_identity():
        return {}

    with local_cluster(0) as older:
        older.scheduler.handlers["identity"] = older_identity
        result = batch(tmp_path, policies(2), *OPTIONS, "--scheduler", older.scheduler_address)
        older.scheduler.handlers["identity"] = older.scheduler.identity
    assert "Versions may differ" in refusal(result)
