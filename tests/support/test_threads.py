import torch
from threadpoolctl import threadpool_info, threadpool_limits

from radar_safe.support.threads import one_thread


def counts():
    return {torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info())}


def test_the_limit_holds_inside_and_the_callers_setting_comes_back():
    with one_thread(), threadpool_limits(2):
        torch.set_num_threads(2)
        before = counts()
        with one_thread():
            assert counts() == {1}
        assert counts() == before and 2 in before
