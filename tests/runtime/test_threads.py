import threading

import jax
import jax.numpy as jnp
import pytest
import threadpoolctl

from jaxpareto.runtime import threads


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)


def test_calls_overlap_and_results_keep_their_order():
    meeting = threading.Barrier(2, timeout=60)

    def double(item):
        meeting.wait()
        return 2 * item

    assert list(threads.map_threads(double, range(6))) == [0, 2, 4, 6, 8, 10]


def test_serial_calls_stay_in_the_calling_thread():
    seen = threads.map_threads(lambda _: threading.get_ident(), range(4), serial=True)
    assert set(seen) == {threading.get_ident()}


def test_threads_take_the_callers_settings():
    def settings(_=None):
        return jnp.zeros(1).dtype.name, jax.config.jax_default_matmul_precision

    with jax.enable_x64(False), jax.default_matmul_precision("highest"):
        seen = {*threads.map_threads(settings, range(4)), threads.in_background(settings).result()}
    assert seen == {("float32", "highest")}


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(threads.map_threads(lambda item: 1 / item, [2, 1, 0, 3]))


def test_the_blas_limit_lasts_until_its_last_user_leaves():
    def counts():
        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2):
        before = counts()
        with pytest.raises(KeyError), threads.one_blas_thread:
            with threads.one_blas_thread:
                assert counts() <= {1}
            assert counts() <= {1}
            raise KeyError
        assert counts() == before
