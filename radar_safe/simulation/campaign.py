"""A folder of simulated scenarios, laid out as `radar-safe dataset` expects."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path

import pandas as pd

from radar_safe import __version__
from radar_safe.lidar.extrinsics import save_extrinsics
from radar_safe.radar.calibration.files import save_calibration
from radar_safe.radar.waveform import Waveform
from radar_safe.simulation import changes
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.physics import Crowd
from radar_safe.simulation.room import Room
from radar_safe.simulation.scenario import write_reflectors, write_scenario
from radar_safe.simulation.scene import Scene
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike, atomic_output, explain_write_errors, read_text
from radar_safe.support.outputs import kept_name
from radar_safe.support.tables import write_csv
from radar_safe.support.tasks import Progress

MAX_LOOPS = 255  # the chip's limit
MAX_PEOPLE = 12
WALKING_M_PER_S = (0.1, 2.5)  # faster is running, which is another gait
EMPTY_ROOM_FRAMES, LIVED_IN_EMPTY_FRAMES = 4, 20  # it takes longer to see what moves in an empty room
# What `lived_in` may name: things that the empty room has too, changes after its recording, and shares of people.
FITTINGS = {"panels": [changes.add_panel] * 2, "fan": [changes.add_fan], "curtain": [changes.add_curtain]}
LATER_CHANGES: dict[str, list[changes.Change]] = {
    "moved": [changes.move_furniture, changes.take_out, changes.bring_in],
    "nudged": [changes.nudge],
}
CROWD_SHARES = {"seated": 0.3, "children": 0.3, "stops": 0.7}
LIVED_IN = (*FITTINGS, *LATER_CHANGES, *CROWD_SHARES)


def simulate(
    out: PathLike,
    *,
    people: int | Sequence[int] = 3,
    repeats: int = 1,
    reflectors_m: Sequence[float] = (),
    frames: int = 10,
    loops: int = 2,
    room: str = "lab",
    speed_m_per_s: float = 0.0,
    gain_db: float = 0.0,
    upside_down: bool = False,
    lidar_lead_s: float = 0.0,
    seed: int = 0,
    lived_in: bool | str | Sequence[str] = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Write scenarios of people in a room, the empty room, and the rig's calibration, all simulated.

    Args:
        out: A new folder, or one that holds an interrupted run of this same simulation.
        people: The number of people in a scenario, or several such numbers.
        repeats: The scenarios for each number of people.
        reflectors_m: The ranges of point reflectors in free space, which replace the room and the people.
        frames: The frames in each capture, ten a second.
        loops: The loops in each frame. The noise left in their mean is the same for any number.
        room: "lab" (plasterboard), "office" (glass) or "corridor" (concrete).
        speed_m_per_s: How fast the people walk; at 0 they stand.
        gain_db: How much stronger the echoes are than on a typical rig.
        upside_down: Whether the board is mounted upside down.
        lidar_lead_s: How long before the radar the LiDAR starts to record; negative if it starts later.
        seed: Chooses the room, the board, the people and the noise.
        lived_in: True for a room that is lived in, or some of its features: "panels", "fan", "curtain", "moved",
            "nudged", "seated", "children" and "stops".
        progress: Called with the number of scenarios written, and their total.

    Returns:
        The truth: one row for each reflector or person, and for each frame if people walk.
    """
    folder, counts = Path(out), sorted(set(map(int, people if isinstance(people, Sequence) else [people])))
    _check_limits(
        ("people", counts or [0], 1, MAX_PEOPLE),
        ("repeats", [repeats], 1, 10_000),
        ("reflector", reflectors_m, 0.3, round(DEFAULT_WAVEFORM.max_range_m - 0.1, 1)),
        ("frames", [frames], 1, 100_000),
        ("loops", [loops], 1, MAX_LOOPS),
        ("speed", [speed_m_per_s] if speed_m_per_s else [], *WALKING_M_PER_S),
        ("gain", [gain_db], -40, 30),
        ("lidar-lead", [lidar_lead_s], round((1 - frames) * DEFAULT_WAVEFORM.frame_period_s, 1), 600),
        ("seed", [seed], 0, 2**63),
    )
    waveform, features = _waveform(loops), _features(lived_in)
    site = Scene(Room.random(seed, room), (), Board.random(seed), waveform, gain_db, upside_down, seed=seed)
    site = _lived_in(site, features)
    crowd = {"people": counts, "repeats": repeats, "room": room, "speed_m_per_s": speed_m_per_s}
    crowd |= {"lived_in": features} if features else {}
    content = {"reflectors_m": list(reflectors_m)} if len(reflectors_m) else crowd | {"lidar_lead_s": lidar_lead_s}
    rig = {"frames": frames, "loops": loops, "gain_db": gain_db, "upside_down": upside_down, "seed": seed}
    _claim(folder, {"created_by": f"radar-safe {__version__}", **content, **rig})
    save_calibration(site.board.calibration(waveform), folder / "calibration" / "board.json")

    def write_people(path: Path, count: int, repeat: int) -> None:
        radar_start_s, lidar_start_s = max(lidar_lead_s, 0), max(-lidar_lead_s, 0)
        duration_s = radar_start_s + frames * waveform.frame_period_s
        later = [change for name in features for change in LATER_CHANGES.get(name, [])]
        scene = site.changed(*later, seed=1 + count + MAX_PEOPLE * repeat)
        scene = scene.occupied(count, repeat, speed_m_per_s=speed_m_per_s, duration_s=duration_s)
        uptime_s = 100.0 + 3600 * count + 60 * repeat
        write_scenario(path, scene, frames, radar_start_s=radar_start_s, lidar_start_s=lidar_start_s, uptime_s=uptime_s)

    writers: dict[str, Callable[[Path], None]] = {}
    if len(reflectors_m):
        writers["scenario"] = partial(write_reflectors, scene=site, frames=frames, ranges_m=reflectors_m)
    else:
        _write_site(folder / "calibration", site)
        for count in counts:
            for repeat in range(repeats):
                name = "scenario" if len(counts) * repeats == 1 else f"k{count:02d}_{repeat:02d}"
                writers[name] = partial(write_people, count=count, repeat=repeat)
        empty_frames = min(frames, LIVED_IN_EMPTY_FRAMES if features else EMPTY_ROOM_FRAMES)
        writers["empty"] = partial(write_scenario, scene=site.occupied(0, 0), frames=empty_frames)
    for done, (name, write) in enumerate(writers.items(), 1):
        _write_once(folder / name, write)
        if progress:
            progress(done, len(writers))
    names = [name for name in writers if name != "empty"]
    truth = pd.concat({name: pd.read_csv(folder / name / "truth.csv") for name in names}, names=["scenario"])
    return truth.reset_index("scenario").reset_index(drop=True)


def _features(lived_in: bool | str | Sequence[str]) -> list[str]:
    """The names that `lived_in` asks for, in the order of `LIVED_IN`."""
    if isinstance(lived_in, bool):
        return list(LIVED_IN) if lived_in else []
    names = {name.strip() for name in (lived_in.split(",") if isinstance(lived_in, str) else lived_in)}
    if unknown := sorted(names - set(LIVED_IN)):
        raise RadarSafeError("lived-in room", f"has no feature {unknown[0]!r}", f"Give some of {', '.join(LIVED_IN)}")
    return [name for name in LIVED_IN if name in names]


def _lived_in(site: Scene, features: list[str]) -> Scene:
    """The site with the fittings and the kinds of people that `features` names."""
    share = {name: CROWD_SHARES[name] * (name in features) for name in CROWD_SHARES}
    crowd = Crowd(seated_share=share["seated"], child_share=share["children"], stopping_share=share["stops"])
    return replace(site, crowd=crowd).changed(*(change for name in features for change in FITTINGS.get(name, [])))


def _waveform(loops: int) -> Waveform:
    """TI's example chirp. With over 185 loops a frame outlasts its 0.1 s, so frames come half as often."""
    waveform = replace(DEFAULT_WAVEFORM, loops=loops)
    periods = ceil(loops * waveform.loop_period_s / waveform.frame_period_s)
    return replace(waveform, frame_period_s=periods * waveform.frame_period_s)


def _write_site(folder: Path, site: Scene) -> None:
    """Where the LiDAR and the room's corners are."""
    save_extrinsics(site.extrinsics.model_copy(update={"origin": "simulated rig"}), folder / "extrinsics.toml")
    write_csv(pd.DataFrame(site.room.shell.corners_m.round(3), columns=["x_m", "y_m"]), folder / "room.csv")


def _check_limits(*limits: tuple[str, Sequence[float], float, float]) -> None:
    """Each limit is an option's name, its values, and the least and most allowed."""
    for name, values, low, high in limits:
        for value in values:
            if not low <= value <= high:
                raise RadarSafeError(name, f"is {value}", f"Give {low} to {high}")


def _claim(folder: Path, options: dict[str, object]) -> None:
    """Mark `folder` as simulated. It must be new, or hold this very simulation: it could hold real recordings.

    Another release simulates other data from the same options. Its files are moved aside, as users add their own.
    """
    marker = folder / "simulation.json"
    text = json.dumps(options) + "\n"
    if folder.is_file():
        raise RadarSafeError(folder, "is a file", "Give a new folder")
    if marker.is_file() and read_text(marker) == text:
        return
    if marker.is_file() and _same_request(read_text(marker), options):
        kept = kept_name(folder.resolve())
        with explain_write_errors(kept):
            kept.mkdir()
            for path in sorted(folder.iterdir(), key=lambda path: path == marker):  # the marker leaves last
                path.rename(kept / path.name)
        warn(f"another release simulated this, so its files are kept in {kept.name}", folder)
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise RadarSafeError(folder, "already holds other files", "Give a new folder, or delete this one")
    with atomic_output(marker) as partial_file:
        partial_file.write_text(text, encoding="utf-8", newline="\n")


def _same_request(marker_text: str, options: dict[str, object]) -> bool:
    """Whether every option that the marker records has the same value now. Earlier releases had fewer options."""
    try:
        recorded = json.loads(marker_text)
        is_ours = recorded.pop("created_by").startswith("radar-safe ")
    except (ValueError, KeyError, TypeError, AttributeError):
        return False
    return (
        is_ours
        and options.get("lived_in") == recorded.get("lived_in")
        and all(options.get(name) == value for name, value in recorded.items())
    )


def _write_once(folder: Path, write: Callable[[Path], None]) -> None:
    """A scenario takes its name only when complete, so one that is there need not be written again."""
    if folder.exists():
        return
    unfinished = folder.with_name(f".{folder.name}.partial")
    try:
        with explain_write_errors(folder):
            write(unfinished)
            unfinished.rename(folder)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
