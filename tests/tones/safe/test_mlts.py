import numpy as np
import pytest

from radar_safe.tones.safe.mlts import SIGMA, chirp_rates, mlts


def literal_mlts(signal, rows, fine=24):
    """Chirp, take lag products, smooth each along time, shear back and sum: one image for each chirp rate."""
    length = len(signal)
    n = np.arange(length)
    time = np.arange(-length * fine, 2 * length * fine) / fine
    lagged = np.zeros((len(time), 2 * length), complex)
    for rate in chirp_rates(length):
        chirped = signal * np.exp(1j * np.pi * rate * n**2)
        lagged[(length + n) * fine, 0] += abs(chirped) ** 2 * fine
        for lag in range(1, length):
            products, middle = chirped[lag:] * chirped[:-lag].conj(), n[:-lag] + lag / 2
            width = lag * np.sqrt(2 / SIGMA)
            gauss = np.exp(-0.5 * ((time[:, None] - middle) / width) ** 2) / (width * np.sqrt(2 * np.pi))
            smoothed = (gauss @ products) * np.exp(-2j * np.pi * rate * time * lag)
            lagged[:, lag] += smoothed
            lagged[:, -lag] += smoothed.conj()
    image = np.fft.fft(lagged).real / 10
    row_time = (np.arange(rows) + 0.5) * length / rows
    doppler = np.arange(1 - rows // 2, rows // 2)[:, None, None] / length
    low_pass = np.cos(2 * np.pi * doppler * (row_time[:, None] - time)).sum(axis=0)
    return low_pass @ image / (fine * length)


def noise(*shape):
    return np.random.default_rng(4).standard_normal((*shape, 2)).view(complex)[..., 0]


def test_one_kernel_equals_the_sum_of_ten_images():
    signal = noise(24) + 2 * np.exp(2j * np.pi * 0.7 * np.arange(24))
    expected = literal_mlts(signal, 8)
    assert mlts(signal[None, None], 24, 8)[0][0] == pytest.approx(expected, abs=1e-5 * expected.max())
    assert mlts(signal[None, None], 24, 8, rates=1)[0][0] != pytest.approx(expected, abs=1e-3 * expected.max())


def test_pooling_first_equals_the_mean_of_the_images():
    signals = noise(5, 256)
    assert mlts(signals[None], 300, 8)[0][0] == pytest.approx(mlts(signals[:, None], 300, 8)[0].mean(axis=0), abs=1e-4)


@pytest.mark.parametrize("column", [31, 299, 451, 590])
def test_a_tone_anywhere_in_the_band_lands_in_its_column(column):
    image, _ = mlts(np.exp(2j * np.pi * column / 600 * np.arange(256))[None, None], 300, 16)
    assert image[0].mean(axis=0).argmax() == column
