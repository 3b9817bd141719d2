"""Every threshold of `safe`, and the one test that tells an echo from noise and from a stronger echo's misfit.

A tone's *gain* is the energy that the fit loses without it, in one snapshot. The tone passes if

    gain > noise_factor(snapshots) x floor + misfit_allowance(...)

The same test decides between one tone and two, where the gain is that of the second tone.
"""

import numpy as np

from radar_safe.dsp.cfar import noise_ceiling
from radar_safe.dsp.spectra import sidelobe_envelope

# Detection. The first four were set on simulated signals, for an FPR near 9 % on the paper's protocol.
LOG_ODDS = 0.09  # what TFINet must give a peak, in a band as wide as the paper's
PAPER_BINS = 100  # that width. A wider band gives noise more chances, so for each factor of e in width...
WIDE_LOG_ODDS = 1.25  # ...every peak needs this much more,
WIDE_FIRST_LOG_ODDS = 2.75  # ...and the likeliest this much, which keeps 19 in 20 signals of pure noise empty
CFAR_DEVIATIONS = 1.5  # OS-CFAR on FR_MUL: standard deviations of the noise power above the floor
PROMINENCE = 10 ** (5 / 10)  # a peak that stands this far over the valleys on both sides needs no log-odds
PROMINENCE_BINS = 10  # how far away those valleys may lie; the humps of a receiver's own noise are wider
FAINT_SHARE = 0.1  # of the strongest tone's SNR. TFINet's threshold suits tones above it; the rest take the test.

# The test.
FLOOR_RIPPLE = 2.0  # clutter and a receiver's noise ripple by this much, however many snapshots are pooled
MISFIT_SHARE = 10 ** (-13 / 10)  # of an echo's energy. On real lone reflectors a second tone gains up to -16 dB.
# A tone that only fits an echo's misfit gains less than this many times what it leaves: on many snapshots, and on one.
MISFIT_FACTOR, SINGLE_MISFIT_FACTOR = 4.0, 30.0
MISFIT_BINS = 1  # an echo's misfit peaks this near it
FLOOR_BINS = 4  # at the edge of clutter the higher side counts: the highest floor this near
HIDDEN_SHARE, HIDDEN_BINS = 0.01, 12  # TFINet can miss a tone this much weaker than a neighbour, and this near it
HIDDEN_MARGIN = 2.0  # such a tone needs this much more over the floor, as no network has judged it

# Close tones.
CLUSTER_BINS = 2.5  # tones this close share their main lobes under the Hann window, so they are fitted together
ZOOM_BINS = 3.5  # a cluster's tones lie this near its centre; the zoom passes little beyond
MOST_LEFT_SHARE = 0.2  # of a cluster's energy. If PMCD's tones leave more, it is clutter, and keeps TFINet's tones.
# By the number of tones. A closer pair cannot be told from one echo whose envelope is curved, nor three closer tones
# from a pair whose gap differs between snapshots.
CLOSEST_BINS = {2: 0.35, 3: 0.6}
CLOSEST_EXACT_BINS = {2: 0.2, 3: 0.6}  # exact tones have no curved envelope to be mistaken for
MAIN_LOBE_BINS = 1.5  # a false tone this near has pushed its neighbour aside, so the fit is repeated without it

# The fits.
STEP_BINS = 0.25  # of one Gauss-Newton step, well inside a tone's main lobe
REACH_BINS = 0.5  # of all steps together: a tone that moves farther has left the peak that was detected
REACH_SHARE = 0.35  # of the gap to the nearest tone, so that no two merge
ROUGH_SHARE = 0.25  # of the residual's energy; the first fit stops at a step that saves less
EDGE_BINS = 0.3  # in white noise, a tone fitted this far past the end of the band is reported at the end
MOST_DAMPING = 3.0  # nepers over the chirp; real echoes show 0.1 to 2.5
CURVATURE_COST = 0.03  # of a cluster's energy, for a curvature of 1; high, as curvature and gap can imitate each other
AMPLITUDE_RIDGE = 0.1  # times the share that is left; misfit would otherwise draw two tones in antiphase together
DAMPING_STD = 0.5  # nepers: the prior, which keeps noise from setting the damping of faint tones
LEAST_NOISE = 1e-10  # of the signal's power: the floor of a noise-free signal, above single precision's rounding
DITHER = 10 ** (-70 / 20)  # in amplitude; gives a noise-free signal a floor like those the networks were trained on


def noise_factor(snapshots: int) -> float:
    """The gain over the floor that noise and diffuse clutter seldom reach."""
    return max(noise_ceiling(snapshots), FLOOR_RIPPLE)


def cluster_noise_factor(snapshots: int) -> float:
    """`noise_factor` for one more tone in a cluster, where noise has only a few bins to choose from."""
    return max(1 + 3 / np.sqrt(snapshots) + 3 / snapshots, FLOOR_RIPPLE)


def network_noise_factor(snapshots: int) -> float:
    """`noise_factor` for a tone that TFINet detected and that is not faint.

    It is five standard deviations of the noise for many snapshots, and two for one, which TFINet knows best.
    """
    return 1 + 5 / np.sqrt(snapshots) - 3 / snapshots


def noise_left(freedom: int, snapshots: int) -> float:
    """The most that noise of power 1 leaves in this many dimensions: its mean and four standard deviations."""
    return freedom + 4 * np.sqrt(freedom / snapshots)


def misfit_allowance(
    energy: np.ndarray, misfit: np.ndarray, snapshots: int, offset_bins: np.ndarray | float = 0.0
) -> np.ndarray:
    """The gain that a false tone can take from an echo of this `energy`, `offset_bins` away from it.

    A real echo is no exact tone, so a second one always fits it better. That gain is bounded twice: by what real
    echoes show, and by the `misfit` that the fit still leaves, which for exact tones is none.
    """
    most = MISFIT_SHARE * (1 + 1 / snapshots)  # one channel can be twice as far from the model as the mean of many
    share = np.minimum(most, sidelobe_envelope(np.asarray(offset_bins)) ** 2)
    factor = MISFIT_FACTOR + (SINGLE_MISFIT_FACTOR - MISFIT_FACTOR) / snapshots
    return np.minimum(share * energy, factor * np.maximum(misfit, 0))


def prominence_factor(snapshots: int) -> float:
    """`PROMINENCE`, or four standard deviations of the logarithm of noise power if that is more."""
    return max(PROMINENCE, np.exp(4 / np.sqrt(snapshots) * (1 + 1 / snapshots)))


def prominent_noise_factor(snapshots: int) -> float:
    """How far a prominent peak must stand over the floor's lowest point, which lies about two deviations too low."""
    return noise_ceiling(snapshots) * (1 + 2 / np.sqrt(snapshots))


def selector_level_db(selector_db: float, snapshots: int) -> float:
    """The SNR from which PMCD is used. The snapshots add their energy."""
    return selector_db - 10 * np.log10(snapshots)


def is_level(spectrum: np.ndarray, snapshots: int) -> np.ndarray:
    """Whether the sixteenths of each periodogram `(signal, column)` agree as nearly all those of white noise do."""
    signals, columns = spectrum.shape
    parts = spectrum[:, : columns // 16 * 16].reshape(signals, 16, -1).mean(axis=2)
    return np.log(parts).std(axis=1) < 0.02 + 9 / np.sqrt(snapshots * columns / 2)


def is_white(spectrum: np.ndarray, snapshots: int) -> np.ndarray:
    """Whether each periodogram is level, and has no peak above what white noise gives once in a thousand."""
    highest = 1 + 5 / np.sqrt(snapshots) + 8 / snapshots
    return is_level(spectrum, snapshots) & (spectrum.max(axis=1) < highest * spectrum.mean(axis=1))
