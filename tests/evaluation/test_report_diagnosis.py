"""Each fault is made here from plain geometry, on people whose echoes are noisy, missed at times, and among clutter."""

import numpy as np
import pandas as pd
import pytest

from radar_safe.evaluation.report.diagnosis import diagnose
from radar_safe.evaluation.report.evidence import Places, Recording
from radar_safe.evaluation.report.matching import RECORD, Tolerance, compare


def campaign(seed, fault=lambda at_m: at_m, *, order=range(6), clutter=1, frames=1, speed=0, late_s=0, moving=False):
    """Six scenarios. `fault` gives where the radar sees a person; positions are ahead + j left, in metres."""
    rng, recordings = np.random.default_rng(seed), []

    def anywhere(count):
        return rng.uniform(2, 12, count) * np.exp(1j * rng.uniform(-0.8, 0.8, count))

    groups = [(anywhere(count), speed * np.exp(2j * np.pi * rng.random(count))) for count in (1, 2, 3, 3, 4, 6)]
    for number, other in enumerate(order):
        places, (start_m, step_m) = [], groups[other]
        for time_s in 0.1 * np.arange(frames):
            seen_m = fault(groups[number][0] + groups[number][1] * (time_s + late_s))
            seen_m = seen_m + seen_m / abs(seen_m) * (
                rng.normal([[0.04], [0]], [[0.03], [0.1]], (2, len(seen_m))).T @ [1, 1j]
            )
            seen_m = np.append(seen_m[rng.random(len(seen_m)) > 0.05], anywhere(clutter))
            found = pd.DataFrame({"range_m": abs(seen_m), "azimuth_deg": np.angle(seen_m, deg=True), "snr_db": 0.0})
            at_m, labels = start_m + step_m * time_s, np.full(len(start_m), np.nan, RECORD)
            labels["label_m"], labels["label_azimuth_deg"] = abs(at_m), np.angle(at_m, deg=True)
            labels["label_velocity_m_per_s"] = (step_m * at_m.conj()).real / abs(at_m) if moving else np.nan
            labels["label_speed_m_per_s"] = speed if moving else np.nan
            places.append(Places.of(time_s, pd.DataFrame(compare(labels, found, Tolerance(0.25, 0.5))), True))
        recordings.append(Recording(f"s{number}", places))
    return recordings


@pytest.mark.parametrize("clutter", [1, 30])
@pytest.mark.parametrize(
    ("options", "cause", "words"),
    [
        ({"fault": lambda at_m: 1.04 * at_m}, "slope", "1.04"),
        ({"fault": lambda at_m: at_m / 2}, "slope", "0.50"),
        ({"fault": np.conj}, "upside down", "--upside-down"),
        ({"fault": lambda at_m: at_m * np.exp(0.35j)}, "extrinsics", "20 degrees to the left"),
        ({"fault": lambda at_m: at_m - 0.54 - 0.8j}, "extrinsics", "0.5 m behind and 0.8 m to the right"),
        ({"fault": lambda at_m: at_m * (1 + 0.3 / abs(at_m))}, "extrinsics", "m more than the labels"),
        ({"order": [0, 1, 2, 3, 5, 4]}, "swapped", "s4 with s5, s5 with s4"),
        ({"order": [5, 0, 1, 2, 3, 4]}, "swapped", "--clock-offset"),
        ({"speed": 1.1, "late_s": 0.5, "moving": True}, "clock", "about +0."),
        ({"speed": 1.1, "late_s": -0.8, "frames": 16}, "clock", "-0.8"),
    ],
)
def test_a_fault_is_named_alone(options, cause, words, clutter):
    if clutter > 1 and cause == "clock":
        options = options | {"frames": 8, "moving": True}
    (diagnosis,) = diagnose(campaign(0, clutter=clutter, **options))
    assert diagnosis.cause == cause
    assert words in diagnosis.message


def test_two_faults_in_one_dataset_are_told_apart():
    recordings = [*campaign(1, np.conj)[2:4], *campaign(2)[:2], *campaign(3, lambda at_m: 1.2 * at_m)[4:]]
    found = {each.cause: each.scenarios for each in diagnose(recordings)}
    assert found == {"upside down": ["s2", "s3"], "slope": ["s4", "s5"]}


def test_a_cause_that_fits_as_well_is_named_too():
    range_m, azimuth_deg = np.array([3.0, 6, 9]), np.array([-20.0, 0, 25])
    all_walk_away = Places(0, range_m, azimuth_deg, np.ones(3, complex), range_m + 0.4, azimuth_deg, matched=0)
    (diagnosis,) = diagnose([Recording("s", [all_walk_away])])
    assert "clock" in diagnosis.message and "extrinsics" in diagnosis.message


def test_the_echoes_are_examined_where_the_people_finder_has_lost_everyone():
    lost = campaign(0, lambda at_m: at_m + 100)
    assert [each.cause for each in diagnose(campaign(0, np.conj, clutter=30), lost)] == ["upside down"]


def test_a_method_that_finds_few_people_but_rightly_is_no_fault_of_the_rig():
    assert diagnose(campaign(0, lambda at_m: at_m[:1], clutter=0)) == []


def test_labels_of_other_people_get_no_single_cause():
    rng = np.random.default_rng(4)
    recordings = campaign(4, lambda at_m: rng.uniform(2, 12, len(at_m)) * np.exp(1j * rng.uniform(-1, 1, len(at_m))))
    assert [each.cause for each in diagnose(recordings)] == ["unknown"]


@pytest.mark.parametrize("options", [{}, {"clutter": 30}, {"speed": 1.1, "frames": 3, "moving": True}])
def test_a_good_rig_gets_no_diagnosis(options):
    for seed in range(5):
        recordings = campaign(seed, lambda at_m: at_m * np.exp(0.01j) + 0.03, **options)
        assert diagnose(recordings, () if "clutter" in options else recordings) == []
