"""Computing on one thread. On arrays this small, NumPy's and PyTorch's thread pools only fight over the cores."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the libraries loaded so far. Sums then also run in one order everywhere."""
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        for pool in _pools(len(sys.modules)).lib_controllers:
            if (threads := pool.num_threads) != 1:
                stack.callback(pool.set_num_threads, threads)
                pool.set_num_threads(1)
        yield


@lru_cache(maxsize=1)
def _pools(_modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()
