"""The table of evidence against values worked out by hand, and the model that reads it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from radar_safe import RadarSafeError, range_capture
from radar_safe.ranging.background import Background
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.evidence import CIRCUMSTANCES, COLUMNS, FAVOURABLE
from radar_safe.ranging.people.finder import find_people, survey
from radar_safe.ranging.people.model import read_model
from radar_safe.ranging.source import FrameSource
from tests.ranging.people.paths import IDEAL, assert_at, direct, places, record

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning", "error::RuntimeWarning")
ROOM = direct(9 + 4j, 10)
OPTIONS = RangeOptions("fft-cfar", people=True, calibration=IDEAL, background=Background(record(ROOM, seed=0)))
STORED = Path(__file__).parent / "samples/people-v2.safetensors"


def evidence_at(place, paths, **options):
    seen = survey(FrameSource.of_frames([record(ROOM + paths)]), 0, replace(OPTIONS, **options))
    return dict(zip(COLUMNS, seen.evidence[abs(seen.bodies.place_m - place).argmin()], strict=True))


def test_strength_makes_up_for_the_range_and_for_both_antennas():
    aside = 7 * np.exp(-1j * np.radians(50))  # each antenna halves the power there, and so the amplitude is halved
    assert evidence_at(aside, direct(3 + 0j) + direct(aside, 0.5))["nearer_db"] == pytest.approx(0, abs=1)


def test_a_shadow_falls_behind_a_body_and_not_before_or_beside_it():
    paths = direct(4 + 0j) + direct(8 + 0j, 0.5) + direct(7 - 2j, 0.5)
    assert [evidence_at(place, paths)["shadow_db"] for place in (8, 4, 7 - 2j)] == pytest.approx([6, -30, -30], abs=1)


def test_a_double_bounce_lies_at_twice_the_range():
    at_twice, elsewhere = (evidence_at(place, direct(1 + 0j) + direct(place)) for place in (2 + 0j, 2.5 + 0j))
    assert at_twice["double_bounce_db"] == pytest.approx(0, abs=1) and elsewhere["double_bounce_db"] < -7


def test_an_image_is_shown_by_its_bounces_and_by_a_mapped_wall():
    body, image = 5 - 0.3j, 5 + 4.3j
    bounces = [(body, image, 0.5), (image, body, 0.5)]
    shown = evidence_at(image, direct(body) + direct(image) + bounces, walls_m=np.array([[[0, 2.0], [9, 2]]]))
    assert shown["one_way_db"] == pytest.approx(-6 + 20 * np.log10(abs(image / body)), abs=2)
    assert shown["wall_image_db"] > -5 and shown["wall_depth_m"] > 0
    assert evidence_at(image, direct(body) + direct(image) + bounces[:1])["one_way_db"] == -30


def test_the_evidence_does_not_depend_on_the_gain():
    frames = record(ROOM + direct(4 + 0j) + direct(8 + 0.3j, 0.3)), OPTIONS.background.frame
    tables = []
    for gain in (1, 64):
        frame, empty = (replace(each, samples=gain * each.samples) for each in frames)
        tables.append(
            survey(FrameSource.of_frames([frame]), 0, replace(OPTIONS, background=Background(empty))).evidence
        )
    np.testing.assert_allclose(*tables, atol=0.01)


def test_more_evidence_against_a_body_never_raises_its_confidence():
    decision = read_model().decision
    evidence = decision.usual + decision.scale * np.random.default_rng(0).normal(0, 2, (200, len(COLUMNS)))
    for name in set(COLUMNS) - set(CIRCUMSTANCES):
        worse = evidence + (np.array(COLUMNS) == name) * (-1 if name in FAVOURABLE else 1)
        assert (decision(worse) <= decision(evidence) + 1e-9).all(), name


def test_the_weights_decide(tmp_path):
    model, source = read_model(), FrameSource.of_frames([record(ROOM + direct(4 + 0j))])
    doubting = replace(model.decision, output=model.decision.output * 0 - 3)
    replace(model, decision=doubting).save(tmp_path / "w", {})
    assert find_people(source, [0], replace(OPTIONS, people_weights=tmp_path / "w")).empty
    assert_at(places(find_people(source, [0], replace(OPTIONS, people_weights=STORED))), 4 + 0j)


def test_a_people_model_is_refused_without_people():
    with pytest.raises(RadarSafeError, match="Add --people"):
        range_capture(Path(__file__).parents[3] / "sample_data/empty/radar", weights=STORED)
