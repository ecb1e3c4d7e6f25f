import os

import pytest
from distributed import Client, LocalCluster

import dpchisq
from chance import simulated


def cluster():
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


# Dask leaves sockets for the garbage collector when a worker dies.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_lost_worker_does_not_change_the_answer(tmp_path):
    def fatal_once(release, rng):
        started = tmp_path / f"{os.getpid()}-{os.urandom(4).hex()}"
        started.touch()
        if len(os.listdir(tmp_path)) > 6:
            try:
                os.mkdir(tmp_path / "lost")
                os._exit(1)
            except FileExistsError:
                pass
        return dpchisq.independence(release, n_resamples=99, rng=rng)

    def study(test, **options):
        table = [[0.3, 0.2], [0.2, 0.3]]
        return dpchisq.power(
            test, 150, table, dpchisq.Laplace(0.5), trials=20_000, rng=0, **options
        )

    with cluster() as workers, Client(workers) as client:
        remote = study(fatal_once, executor=client)
        ours = study(dpchisq.independence, executor=client, n_resamples=99)
    assert (tmp_path / "lost").exists()
    assert remote == study(
        lambda release, rng: dpchisq.independence(release, n_resamples=99, rng=rng)
    )
    assert ours == study(dpchisq.independence, n_resamples=99)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_batch_has_one_answer_on_a_cluster():
    batch = simulated(500, [[0.3, 0.2], [0.25, 0.25]], dpchisq.Laplace(1), 5000, seed=0)
    with cluster() as workers, Client(workers) as client:
        for options in {"method": "adaptive", "precision": 0.3}, {"n_resamples": 99}:
            remote = dpchisq.independence(batch, rng=0, executor=client, **options)
            assert remote.to_frame().equals(
                dpchisq.independence(batch, rng=0, **options).to_frame()
            )
