import threading

import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.frontend.ahead import ahead


def test_a_reader_that_is_left_early_is_closed_on_its_own_thread():
    threads = []

    def items():
        try:
            threads.append(threading.get_ident())
            yield from range(100)
        finally:
            threads.append(threading.get_ident())

    reader = ahead(items())
    next(reader)
    reader.close()
    assert threads[0] == threads[1] != threading.get_ident()


def test_items_keep_their_order_and_an_error_comes_in_its_place():
    def items():
        yield from range(10)
        raise InputError("damaged")

    seen = []
    with pytest.raises(InputError, match="damaged"):
        seen.extend(ahead(items()))
    assert seen == list(range(10)) and list(ahead(iter(range(3)))) == [0, 1, 2]
