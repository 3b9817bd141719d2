from types import SimpleNamespace

import numpy as np

from radar_safe.training import recorded


def test_validation_scenarios_and_their_copies_are_never_trained_on(monkeypatch):
    scenarios = [
        SimpleNamespace(content_id=number // 2, waveform="one", most_labels=1, moving=False) for number in range(60)
    ]
    monkeypatch.setattr(recorded, "open_dataset", lambda _: SimpleNamespace(select={"train": scenarios}.get))
    monkeypatch.setattr(recorded.RecordedExamples, "_draw", lambda _, rng, among, pooled: rng.choice(among).content_id)
    examples, rng = recorded.RecordedExamples("dataset.h5", seed=0), np.random.default_rng(0)
    trained, checked = set(examples.batch(rng, 500)), set(examples.check_set(rng, 100))
    assert (len(trained), len(checked), trained & checked) == (27, 3, set())
