"""The levels that differ from one real site to the next. The defaults are those of the published results."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Physics:
    half_power_deg: tuple[float, float] = (50.0, 15.0)  # azimuth and elevation, one way, from boresight
    body_shadow_db: float = 20.0  # one way: limited by diffraction round the body
    shadow_edge: float = 1.0  # the width of a body's shadow's edge, over that of a knife edge; near 0 it is hard
    furniture_shadow_db: float = 10.0  # one way; desks, chairs and shelves are partly open
    clothes_loss_db: float = 3.0  # of the glints; it brings a body's cross-section within the published -8 to -4 dBsm
    clothes_spread_db: float = 3.0  # the rms by which clothes and true shape change each part's glint
    diffuse_points: int = 36  # on each body
    diffuse_m2: float = 0.003  # the mean cross-section of one that faces the radar
    rig_m2: float = 10.0  # the board and its mount as a target straight ahead, which gives the double bounce
    furniture_points: int = 5  # on each piece
    furniture_m2: float = 0.05  # their median cross-section
    wall_points: int = 80  # sockets, frames and lamps on all six surfaces
    wall_m2: float = 0.005


@dataclass(frozen=True)
class Crowd:
    """Who is in a room. A pair is the least and the most, and a share is each person's chance."""

    range_m: tuple[float, float] = (2.0, 14.0)
    azimuth_deg: float = 40.0  # to either side
    breath_m: tuple[float, float] = (0.002, 0.006)
    breath_pause: float = 0.0  # the most, as a share of each breath's cycle
    sway_m: tuple[float, float] = (0.001, 0.003)
    child_share: float = 0.0
    seated_share: float = 0.0
    standing_share: float = 0.0  # stays in one place while others walk, as all do who sit
    stopping_share: float = 0.0  # walks, stops and goes on


TYPICAL_PHYSICS, STANDING_ADULTS = Physics(), Crowd()
