"""`train --method people`, on captures of plain points whose labels are typed."""

import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from radar_safe import RadarSafeError, build_dataset, open_dataset, range_capture
from radar_safe.evaluation.seen import read_seen
from radar_safe.ranging.people.model import Network, probability
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.training import people
from radar_safe.training.people import train_people, verdict
from radar_safe.training.people_fit import fit_network, log_loss

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
WAVEFORM = replace(DEFAULT_WAVEFORM, loops=1, samples=128, sample_rate_hz=4e6)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Each person has an equally strong ghost 1.3 m behind them, which the shipped model takes for a person."""
    folder = tmp_path_factory.mktemp("room")
    for number, range_m in enumerate(np.linspace(2, 4.5, 12)):
        ranges_m = np.array([range_m, range_m + 1.3])
        signal = 400 / ranges_m**2 @ np.exp(2j * np.pi * np.outer(ranges_m / WAVEFORM.max_range_m, np.arange(128)))
        write_capture(folder / f"in/s{number}/radar", WAVEFORM, [np.tile(signal, (192, 1))], 4.0, number)
        (folder / f"in/s{number}/labels.csv").write_text(f"range_m\n{range_m}\n")
    build_dataset(folder / "in", folder / "room.h5")
    return folder


def test_a_rooms_own_ghost_is_learned_and_the_test_split_stays_unseen(room, cli):
    weights, dataset = room / "people.safetensors", open_dataset(room / "room.h5")
    result = cli("train", "--dataset", room / "room.h5", "--method", "people", "--out", weights)
    assert result.status == 0 and "not helped" not in result.out
    assert "before  missed   0.0%  false  50.0%" in result.out and "after   missed   0.0%  false   0.0%" in result.out
    assert read_seen(weights) == ({scenario.content_id for scenario in dataset.select("train")}, True)
    unseen = dataset.select("test")[0]
    shipped, fitted = (
        range_capture(room / "in" / unseen.name / "radar", people=True, weights=w) for w in (None, weights)
    )
    assert len(shipped) == 2 and fitted["range_m"].tolist() == pytest.approx(unseen.labels()["range_m"], abs=0.03)


def test_the_fit_does_not_import_pytorch(room, tmp_path):
    script = "import sys, radar_safe; radar_safe.train(sys.argv[1], method='people', dataset=sys.argv[2])\n"
    script += "assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, tmp_path / "w", room / "room.h5"], check=True)


def test_doubtful_labels_count_for_less(room, tmp_path):
    confidences = []
    for label_confidence in (1.0, 0.3):
        dataset = tmp_path / f"{label_confidence}.h5"
        dataset.write_bytes((room / "room.h5").read_bytes())
        with h5py.File(dataset, "r+") as file:
            for scenario in file["scenarios"].values():
                scenario["labels"]["confidence"] = label_confidence
        train_people(tmp_path / "w", dataset)
        confidences.append(range_capture(room / "in/s3/radar", people=True, weights=tmp_path / "w")["confidence"][0])
    assert confidences[1] < confidences[0] - 0.01


def test_no_scenario_is_scored_by_a_fit_that_saw_it(room, tmp_path, monkeypatch):
    fit, errors, seen, scored = people._fit, people._errors, {}, []

    def noting_fit(start, labelled):
        fitted = fit(start, labelled)
        seen[id(fitted)] = fitted, {each.capture for each in labelled}
        return fitted

    def noting_errors(decision, labelled):
        if id(decision) in seen:
            scored.append(labelled.capture in seen[id(decision)][1])
        return errors(decision, labelled)

    monkeypatch.setattr(people, "_fit", noting_fit)
    monkeypatch.setattr(people, "_errors", noting_errors)
    table = train_people(tmp_path / "w", room / "room.h5")
    assert scored == [False] * table["scenarios"][0]


def test_one_capture_is_refused(room, tmp_path):
    build_dataset(room / "in/s0", tmp_path / "one.h5")
    with pytest.raises(RadarSafeError, match=r"one\.h5: has only one capture"):
        train_people(tmp_path / "w", tmp_path / "one.h5")
    assert not (tmp_path / "w").exists()


@pytest.mark.parametrize(("false", "helped"), [(0.19, False), (0.25, False), (0.1, True)])
def test_it_is_said_when_training_has_not_helped(false, helped):
    table = pd.DataFrame(
        {"model": ["before", "after"], "missed": 0.01, "false": [0.2, false], "people": 9, "scenarios": 3}
    )
    assert ("has not helped" not in verdict(table)) == helped


def test_the_fit_ends_where_a_search_without_slopes_finds_nothing_better():
    rng = np.random.default_rng(0)
    inputs, weight = rng.normal(size=(300, 2)), rng.uniform(0.2, 1, 300)
    is_person = rng.random(300) < probability(inputs @ [2, -1])
    start = Network(np.zeros(2), np.ones(2), rng.normal(size=(3, 2)), rng.normal(size=(3, 1)))

    def cost(values):
        sure = probability(replace(start, hidden=values[:6].reshape(3, 2), output=values[6:, None])(inputs)[:, 0])
        away = values - np.append(start.hidden, start.output)
        return -weight @ np.log(np.where(is_person, sure, 1 - sure)) + away @ away

    fitted = fit_network(start, inputs, weight, log_loss(is_person), 2.0, 200, start)
    values = np.append(fitted.hidden, fitted.output)
    assert cost(values) < minimize(cost, values, method="Powell").fun + 0.05
