"""The service warms its filters up on one thread, and steps them on others."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

from filtercore.numerics import compiled


def test_blas_keeps_to_one_thread_whichever_thread_takes_the_step():
    def threads():
        return {
            each["num_threads"] for each in ThreadpoolController().select(user_api="blas").info()
        }

    def within():
        with compiled.serial_blas():
            return threads()

    usual = [(library, library.get_num_threads()) for library in compiled._blas()]
    try:
        for library, _ in usual:
            compiled._set_threads(library, 2)
        with ThreadPoolExecutor(1) as other:
            assert within() == other.submit(within).result() == {1}
        assert threads() == {2}
    finally:
        for library, count in usual:
            compiled._set_threads(library, count)
