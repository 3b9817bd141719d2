"""The selector of `safe-paper`. The network's frequencies lie on the image's columns, and PMCD's do not."""

import numpy as np
import pytest

from radar_safe.simulation.tones import PAPER_BAND, PAPER_SAMPLES, noisy_tones
from radar_safe.tones.methods import estimate_each


@pytest.mark.parametrize(("snr_db", "by_pmcd"), [(-10, False), (-2, True), (10, True)])
def test_pmcd_gives_the_frequency_above_minus_six_db_and_the_network_below(snr_db, by_pmcd):
    rng = np.random.default_rng(3)
    signals = np.array([noisy_tones(rng, rng.uniform(0.05, 0.3, 1), snr_db) for _ in range(10)])
    found = estimate_each(signals[:, None], "safe-paper", 1, PAPER_BAND)
    column = np.concatenate([tones.frequency for tones in found]) * 2 * PAPER_SAMPLES
    off_the_columns = abs(column - column.round()) > 1e-6
    assert np.sum(off_the_columns == by_pmcd) >= 9
