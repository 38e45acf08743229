"""--scheduler, on a cluster inside this process."""

import sys

import numpy as np
import pandas as pd
import pytest


def test_a_cluster_gives_the_same_sets(cli):
    distributed = pytest.importorskip("distributed")
    options = "--target cost --samples 250"
    expected = cli(f"predict train.csv new.csv {options}").ends
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        (worker,), there = cluster.workers.values(), f"--scheduler {cluster.scheduler_address}"
        assert cli(f"fit train.csv {options} -o m.cbe {there}").status == 0
        for source in (f"train.csv new.csv {options}", "m.cbe new.csv"):
            before = worker.state.executed_count
            np.testing.assert_allclose(cli(f"predict {source} {there}").ends, expected, rtol=1e-4)
            assert worker.state.executed_count > before
        tails = "predict m.cbe new.csv --alpha-above 0.1 --quantiles 0.2"
        pd.testing.assert_frame_equal(cli(f"{tails} {there}").frame, cli(tails).frame, rtol=1e-3)


def test_it_names_the_extra_it_needs(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    line = "predict train.csv new.csv --target cost --scheduler tcp://127.0.0.1:8786"
    assert "cbengine[dask]" in cli(line).error
