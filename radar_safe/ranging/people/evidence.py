"""What speaks for and against each body being a person. Every value is a ratio, so the rig's gain does not matter.

A body's strength is its power with range and the antennas' pattern taken out. The evidence of a ghost is the strength
of the body that could cause it there, over this body's own. Thus -30 dB means that nothing could cause it.
"""

import numpy as np

from radar_safe.dsp.spectra import to_db
from radar_safe.ranging.people import ghosts, mirrors
from radar_safe.ranging.people.bodies import DEPTH_M, HALF_WIDTH_M, Bodies, place_m
from radar_safe.ranging.people.contrast import Contrast
from radar_safe.ranging.people.echoes import Echoes

SPAN_DB = 30  # ratios are cut off at this, to either side; beyond it they tell nothing more
# To be stronger than the others, or to sway by far more than the noise, says no more: a bright trolley does both.
NARROWER_DB = {"nearer_db": (0, None), "others_db": (0, None), "sway_snr_db": (None, 10)}
HALF_POWER_DEG = 50  # of one antenna, in azimuth. No more loss is made up beyond it, where little but ghosts lies.
MOST_CAUSES = 16  # the strongest bodies, whose bounces are looked for

# Each column, under the words that say why it rejected a body.
REASONS = {
    "too faint": ("snr_db",),
    "a change in the room's own echo": ("added_db", "room_db"),
    "keeps its phase": ("sway_db", "sway_snr_db"),
    "also moves in the empty room": ("restless_db",),
    "at or behind a wall": ("wall_depth_m",),
    "much weaker than the others": ("nearer_db", "others_db"),
    "in someone's shadow": ("shadow_db", "shadow_edge_db"),
    "clutter diffracted at someone's edge": ("diffracted_db",),
    "a bounce off the floor or the ceiling": ("floor_bounce_db",),
    "a double bounce": ("double_bounce_db",),
    "part of another body": ("limb_db",),
    "a mirror image": ("one_way_db", "beyond_mirror_db", "image_db", "wall_image_db"),
    "a one-way bounce off a wall": ("aliased_db", "twin_db", "indirect_db"),
    "a sidelobe of a stronger echo": ("same_range_db",),
}
CIRCUMSTANCES = (
    *("present_db", "bounces_db", "speed_m_per_s", "moving_share", "log_range_bin", "room_change", "log_span"),
    *("has_angles", "has_background", "has_sway", "has_wall"),
)
COLUMNS = (*(name for names in REASONS.values() for name in names), *CIRCUMSTANCES)
# More of these can only speak for a person, and more of the other reasons only against. Circumstances go either way.
FAVOURABLE = ("snr_db", "added_db", "sway_db", "sway_snr_db")

Evidence = dict[str, np.ndarray]


def gather_evidence(
    contrast: Contrast,
    echoes: Echoes,
    bodies: Bodies,
    restless: np.ndarray,
    walls_m: np.ndarray | None,
    offset_m: float,
) -> np.ndarray:
    """`(body, column)`, in the order of `COLUMNS`. `restless` `(body,)` is what moved there in the empty room."""
    beams = contrast.detector.beams
    power = bodies.parts @ echoes.found.power
    moving = bodies.parts @ (echoes.found.power * (echoes.found.doppler != 0)) / power
    ratios = _strength_ratios(bodies, power, bodies.parts @ echoes.alive, moving)
    evidence = {
        **_new_and_alive(echoes, bodies, power),
        "restless_db": _decibels(restless / power),
        **_in_line(echoes, bodies, ratios),
        **_at_one_range(echoes, bodies, power),
        **_by_mirrors(echoes, bodies, power, ratios, beams.departure_period if beams else np.inf),
        **_by_walls(place_m(bodies.range_m - offset_m, bodies.sine), ratios, walls_m if beams else None),
        **_circumstances(contrast, bodies),
        "moving_share": moving,
    }
    for name, ends in NARROWER_DB.items():
        evidence[name] = np.clip(evidence[name], *ends)
    table = np.empty((len(bodies), len(COLUMNS)))
    for column, name in enumerate(COLUMNS):
        table[:, column] = evidence[name]
    return table


def two_way_loss(range_m: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """From a body's strength to its power: the radar equation, with the transmitter's and the receiver's pattern."""
    one_way = 2 ** (np.minimum(abs(np.degrees(np.arcsin(np.nan_to_num(sine)))) / HALF_POWER_DEG, 1) ** 2)
    return (range_m**2 * one_way) ** 2


def _strength_ratios(bodies: Bodies, power: np.ndarray, alive: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """`(body, cause)`. What stands still has no ghost that moves."""
    loss = two_way_loss(bodies.range_m, bodies.sine)
    can_cause = 1 - moving[:, None] * (moving == 0)
    return can_cause * alive * loss / (power * loss)[:, None] * (1 - np.eye(len(bodies)))


def _new_and_alive(echoes: Echoes, bodies: Bodies, power: np.ndarray) -> Evidence:
    added, sway = bodies.parts @ echoes.added, bodies.parts @ echoes.sway
    return {
        "snr_db": _decibels((bodies.parts * echoes.found.power).max(axis=1, initial=0) / bodies.noise),
        "added_db": _decibels(added / power),
        "room_db": _decibels(bodies.parts @ echoes.room / power),
        "present_db": _decibels(bodies.parts @ echoes.present / power),
        "sway_db": _decibels(sway / power),
        "sway_snr_db": _decibels(sway / (bodies.parts @ echoes.found.noise)),
    }


def _in_line(echoes: Echoes, bodies: Bodies, ratios: np.ndarray) -> Evidence:
    """One bright thing says nothing of how strong a person should be, so `others_db` takes the second strongest."""
    second = np.sort(ratios, axis=1)[:, -2] if len(bodies) > 1 else 0 * bodies.range_m
    at_edge = np.minimum(ratios, 1) * ghosts.shadow_edge(bodies)
    diffracted = bodies.parts @ echoes.diffracted / (bodies.parts @ echoes.added)
    return {
        "diffracted_db": _strongest(at_edge * diffracted[:, None]),
        "nearer_db": _strongest(ratios * (bodies.range_m[:, None] > bodies.range_m)),
        "others_db": _decibels(second),
        "shadow_db": _strongest(ratios * ghosts.shadow(bodies)),
        "shadow_edge_db": _strongest(ratios * ghosts.shadow_edge(bodies)),
        "floor_bounce_db": _strongest(ratios * ghosts.floor_bounce(bodies)),
        "double_bounce_db": _strongest(ratios * ghosts.double_bounce(bodies)),
        "limb_db": _strongest(ratios * ghosts.limb(bodies)),
    }


def _at_one_range(echoes: Echoes, bodies: Bodies, power: np.ndarray) -> Evidence:
    found = echoes.found
    is_level = abs(found.range_m - bodies.range_m[:, None]) < HALF_WIDTH_M
    is_near = abs(place_m(found.range_m, found.arrival) - bodies.place_m[:, None]) < DEPTH_M
    return {
        "same_range_db": _decibels((is_level & ~is_near) @ found.power / power),
        "bounces_db": _decibels((echoes.alive @ ~found.direct) / (echoes.alive.sum() or 1)),
        "indirect_db": _decibels(is_near @ (found.power * ~found.direct) / power),
    }


def _by_mirrors(echoes: Echoes, bodies: Bodies, power: np.ndarray, ratios: np.ndarray, period: float) -> Evidence:
    """A one-way bounce is at most as strong as the geometric mean of a body and its image, and so shows the mirror."""
    alive = bodies.parts @ echoes.alive
    causes = np.argsort(-alive)[:MOST_CAUSES]
    bounces = mirrors.one_way_bounces(echoes.found, bodies, causes, period)
    shown = np.minimum(bounces / np.sqrt(np.outer(power, power)), 1) / np.sqrt(np.maximum(ratios, 1))
    body, cause = np.unravel_index(np.argsort(-shown, axis=None)[:MOST_CAUSES], shown.shape)
    planes = mirrors.shown_planes(bodies.place_m, body, cause)
    support = shown[body, cause] * (np.arange(len(bodies))[:, None] != body)  # (body, plane)
    is_beyond = mirrors.depth_beyond_m(bodies.place_m, *planes) > HALF_WIDTH_M
    partners = (mirrors.images(bodies.place_m, *planes) * np.minimum(ratios, 1)[:, None]).max(axis=2, initial=0)
    aliased = mirrors.aliased_bounce(bodies, period) * ratios
    return {
        "one_way_db": _strongest(bounces / power[:, None]),
        "beyond_mirror_db": _strongest(support * is_beyond),
        "image_db": _strongest(support * partners),
        "aliased_db": _strongest(aliased),
        "twin_db": _decibels(
            mirrors.twin_power(echoes.found, bodies, period) / power * np.minimum(aliased.max(axis=1, initial=0), 1)
        ),
    }


def _by_walls(place: np.ndarray, ratios: np.ndarray, walls_m: np.ndarray | None) -> Evidence:
    """A gap in a scanned wall may be a door, or only unseen. So there, each wall is tried as an endless mirror."""
    walls_m = np.zeros((0, 2, 2)) if walls_m is None else walls_m
    depth_m = mirrors.depth_behind_m(place, walls_m)
    images = mirrors.images(place, *mirrors.wall_planes(walls_m)).max(axis=1, initial=0)
    return {
        "wall_depth_m": np.clip(depth_m, -2 * DEPTH_M, DEPTH_M),
        "wall_image_db": _strongest(ratios * images),
        "has_wall": np.isfinite(depth_m),
    }


def _circumstances(contrast: Contrast, bodies: Bodies) -> dict[str, np.ndarray | float]:
    waveform = contrast.detector.matched.grid.waveform
    is_clean = contrast.is_background or contrast.room is None  # a lone frame counts as one of a bare room
    return {
        "speed_m_per_s": np.minimum(abs(bodies.velocity_m_per_s), 1),
        "log_range_bin": np.log(min(waveform.range_bin_m, HALF_WIDTH_M)),
        "room_change": min(contrast.change, 1),
        "log_span": np.log1p(contrast.span_s) * (bool(contrast.sways) or not is_clean),
        "has_angles": contrast.detector.beams is not None,
        "has_background": is_clean,
        "has_sway": bool(contrast.sways),
    }


def _strongest(ratios: np.ndarray) -> np.ndarray:
    return _decibels(ratios.max(axis=1, initial=0))


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return np.minimum(to_db(np.maximum(ratio, 10 ** (-SPAN_DB / 10))), SPAN_DB)
