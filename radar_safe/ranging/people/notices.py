"""Warnings that come from a frame's bodies: what is missing, what has changed, and what cannot be right."""

import numpy as np

from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import HALF_WIDTH_M, Bodies
from radar_safe.ranging.people.contrast import Contrast
from radar_safe.ranging.people.echoes import Echoes
from radar_safe.ranging.people.evidence import COLUMNS
from radar_safe.support.errors import warn

# These only choose the warnings, and were set on simulated rooms so that few are untrue.
CLEAR_DB = 20  # over the noise
STILL_DB, SWAYS_DB = -20, -10  # a body's sway, against its power
UNEXPLAINED_DB = -6  # evidence of a ghost under this could not cause a quarter of the body
WEAKER_DB = 12  # than a nearer body; anything weaker may be a ghost that has no known place
RIGID_SHARE = 0.97  # of a fixed thing's power lies within two Doppler bins of its one velocity
FEWEST_FIXED = 5  # bodies that must agree on the radar's own velocity; a few walkers could by chance
MOST = 0.7  # the share of them that must


def warn_of_doubts(
    contrast: Contrast, echoes: Echoes, bodies: Bodies, evidence: np.ndarray, people: np.ndarray, options: RangeOptions
) -> None:
    column = dict(zip(COLUMNS, evidence.T, strict=True))
    _warn_of_ghosts(contrast, options)
    is_solid = (column["snr_db"] > CLEAR_DB) & (column["added_db"] > UNEXPLAINED_DB) & ~people
    is_solid &= (column["shadow_edge_db"] < UNEXPLAINED_DB) & (column["nearer_db"] < WEAKER_DB)
    if options.background and (is_solid & (column["sway_db"] < STILL_DB) & (column["wall_depth_m"] < 0)).any():
        warn(
            "the room has changed since this recording of it. What is new but keeps quite still is taken for "
            "furniture, and left out",
            options.background.source,
        )
    is_hidden = is_solid & (column["wall_depth_m"] > HALF_WIDTH_M) & (column["wall_image_db"] < UNEXPLAINED_DB)
    is_hidden &= ~(column["sway_db"] < SWAYS_DB) & (column["nearer_db"] < WEAKER_DB / 2)
    if is_hidden.sum() > people.sum():
        warn(
            "Most of what the radar finds lies behind the room's walls, and is left out. Check the walls with --plot, "
            "and the extrinsics that place them."
        )
    if _radar_moves(echoes, bodies.take(column["snr_db"] > CLEAR_DB)):
        warn("The radar itself seems to be moving, so fixed things are listed as walkers. --people needs it at rest.")


def _warn_of_ghosts(contrast: Contrast, options: RangeOptions) -> None:
    detector, calibration = contrast.detector, options.calibration
    if detector.beams is None:
        if calibration is not None and calibration.gives_angles(detector.matched.grid.waveform):
            warn("Too few channels lie side by side to form beams; people are found by pooled power, without azimuth.")
        warn("Ghosts may remain: without azimuths, a person's echo by way of a wall cannot be told from a person.")
    elif options.walls_m is None:
        warn("Ghosts may remain: a person's echo by way of a wall can pass for a person. Give the walls with --room.")


def _radar_moves(echoes: Echoes, bodies: Bodies) -> bool:
    """Seen from a radar that moves, each fixed thing has one velocity: the radar's own along its line of sight.

    A walker has many, as their limbs swing.
    """
    if len(bodies) < FEWEST_FIXED:
        return False
    found, bin_m_per_s = echoes.found, echoes.found.grid.bin_m_per_s
    toward = np.column_stack([bodies.place_m.real, bodies.place_m.imag]) / bodies.range_m[:, None]
    expected = toward @ np.linalg.lstsq(toward, bodies.velocity_m_per_s)[0]
    fits = abs(found.velocity_m_per_s - expected[:, None]) < 2 * bin_m_per_s
    is_fixed = (bodies.parts * fits) @ found.power > RIGID_SHARE * (bodies.parts @ found.power)
    return bool(np.mean(is_fixed & (abs(expected) > bin_m_per_s)) > MOST)
