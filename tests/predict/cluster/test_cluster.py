"""A real cluster of two worker processes, on the loopback interface."""

import gc
import os
import pickle
import threading
import time

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from tests.cases import few_of
from tests.scale_problem import Problem, assert_same_ends

distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

P = Problem()


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def likelihood_that_calls(hook):
    def parameters(draws, X):
        hook()
        return {"loc": draws["beta"] @ X.T, "scale": draws["sigma"][:, None]}

    return cb.family("normal", parameters)


def test_every_call_gives_the_single_process_result(client):
    labels, weights = np.arange(P.rows) % 3, np.linspace(0.5, 2, P.rows)
    local, remote = (P.predictor(groups=labels, weights=weights, client=c) for c in (None, client))
    new = {"groups": labels[: P.new], "weights": weights[: P.new], "smooth": 3}
    for options in ({}, {"grid": np.linspace(-15, 15, 61)}):
        found, expected = (p.predict(P.X_new, **new, **options) for p in (remote, local))
        assert_same_ends(found, expected)
    found, expected = (p.predict_levels(P.X_new, [0.1, 0.3], **new) for p in (remote, local))
    assert_same_ends(found[0.3], expected[0.3])
    assert_same_ends(remote.credible(P.X_new), local.credible(P.X_new))
    np.testing.assert_allclose(*(p.p_values(P.X_new, P.y_new, **new) for p in (remote, local)))
    assert len(remote.predict(P.X_new[:0])) == len(remote.credible(P.X_new[:0])) == 0


def test_all_work_is_on_the_workers(client, tmp_path):
    likelihood = likelihood_that_calls(lambda: (tmp_path / str(os.getpid())).touch())
    predictor = P.predictor(likelihood=likelihood, client=client)
    # The client only tries the likelihood on four rows, to check it.
    (tmp_path / str(os.getpid())).unlink()
    assert any(tmp_path.iterdir())
    predictor.predict(P.X_new)
    predictor.credible(P.X_new)
    P.assert_p_values(predictor.p_values(P.X_new, P.y_new))
    assert {int(path.name) for path in tmp_path.iterdir()} == set(client.run(os.getpid).values())


def test_the_client_sends_the_draws_once(client, monkeypatch):
    sent, submit = [], client.submit

    def counting(task, *arguments, **options):
        sent.extend(len(piece) for piece in arguments[-1] if isinstance(piece, bytes))
        return submit(task, *arguments, **options)

    monkeypatch.setattr(client, "submit", counting)
    predictor = P.predictor(client=client)
    for _ in range(2):
        predictor.predict(P.X_new)
    assert sum(size >= P.draws["sigma"].nbytes for size in sent) == 1


def test_the_backend_is_resolved_on_the_workers(client):
    with pytest.raises(cb.UnavailableError, match="NumPy has no device") as caught:
        P.predictor(client=client, backend="numpy:gpu")
    assert any(entry.path.name == "tasks.py" for entry in caught.traceback)


def test_one_warning_and_errors_that_name_the_row(client, tmp_path):
    predictor = P.predictor(client=client)
    with pytest.warns(cb.UnboundedWarning, match="40 of 40 sets") as caught:
        predictor.predict(P.X_new, alpha=1e-4)
    assert len(caught) == 1
    X_new = P.X_new.copy()
    X_new[37, 1] = np.inf
    with pytest.raises(cb.InputError, match=r"X_new\[37, 1\] is inf"):
        predictor.predict(X_new)


@pytest.mark.parametrize("kind", few_of(["memmap", "array", "persisted", "frame"], ["memmap"]))
def test_workers_read_stored_training_rows(client, kind, tmp_path):
    if kind == "memmap":
        np.save(tmp_path / "X.npy", np.pad(P.X, [(5, 0), (1, 0)]))
        X = np.load(tmp_path / "X.npy", mmap_mode="r")[5:, 1:]
    elif kind == "frame":
        X = dd.from_pandas(pd.DataFrame(P.X, columns=list("abc")), npartitions=3)
    else:
        X = da.from_array(P.X, chunks=250) + 0
    with client.as_current():
        X = client.persist(X) if kind == "persisted" else X
        P.assert_p_values(P.predictor(X, client=client).p_values(P.X_new, P.y_new))


def test_a_mapped_file_that_differs_on_the_worker_is_refused(client, tmp_path):
    np.save(tmp_path / "X.npy", P.X)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    np.save(tmp_path / "other.npy", P.X + 1)
    (tmp_path / "other.npy").replace(tmp_path / "X.npy")
    with pytest.raises(cb.InputError, match="other values"):
        P.predictor(X, client=client)


def test_a_lazy_frame_outlives_its_predictor(client):
    lazy = P.predictor(client=client).predict_dask(da.from_array(P.X_new, chunks=15))
    gc.collect()
    assert_same_ends(client.compute(lazy).result(), P.predictor().predict(P.X_new))


def test_pickles_and_files_leave_the_client_out(client, tmp_path):
    predictor = cb.fit(cb.models.Linear(), P.X, P.y, draws=250, client=client)
    expected = predictor.predict(P.X_new)
    cb.save(predictor, tmp_path / "model.cbe")
    loaded = [cb.load(tmp_path / "model.cbe", client=each) for each in (None, client)]
    for again in (pickle.loads(pickle.dumps(predictor)), *loaded):
        assert_same_ends(again.predict(P.X_new), expected)


def test_a_dropped_predictor_leaves_nothing_on_the_scheduler(client):
    tasks = client.cluster.scheduler.tasks
    others = set(tasks)
    P.predictor(client=client).predict(P.X_new)
    gc.collect()
    for _ in range(600):
        if set(tasks) <= others:
            break
        time.sleep(0.05)
    assert set(tasks) <= others


def test_bad_clients_and_likelihoods_are_explained(client):
    with pytest.raises(cb.InputError, match=r"distributed\.Client"):
        P.predictor(client="scheduler")
    with pytest.raises(cb.InputError, match="cannot be sent"):
        P.predictor(likelihood=likelihood_that_calls(threading.Lock().locked), client=client)
    with distributed.Client(client.cluster, set_as_default=False) as other:
        predictor = P.predictor(client=other)
    with pytest.raises(cb.UnavailableError, match="closed or restarted"):
        predictor.predict(P.X_new)


def test_a_worker_that_dies_midway_changes_nothing(client, tmp_path):
    fuse, parent = tmp_path / "fuse", os.getpid()

    def die_once():
        if os.getpid() != parent:
            try:
                fuse.unlink()
            except FileNotFoundError:
                return
            os._exit(1)

    def light(done, total):
        if not lit:
            lit.append(done < total)
            fuse.touch()

    # The worker dies inside a task: of the training pass if one is left, or else of `predict`.
    lit, before = [], set(client.run(os.getpid).values())
    predictor = P.predictor(
        likelihood=likelihood_that_calls(die_once), client=client, progress=light
    )
    found = predictor.predict(P.X_new)
    assert lit == [True]
    assert not fuse.exists()
    assert before - set(client.run(os.getpid).values())
    # A search's steps depend on which rows share its block, so take the 5 rows of each task.
    local = P.predictor(likelihood=predictor.likelihood).predict_batches(np.split(P.X_new, 8))
    assert_same_ends(found, pd.concat([sets.to_frame() for sets in local]))
