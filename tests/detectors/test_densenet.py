"""Expected outputs are those of the authors' own network class."""

import numpy as np
import pytest

from pulsetrace.detectors.densenet import import_densenet, spectrograms
from pulsetrace.detectors.published import WEIGHTS
from pulsetrace.errors import PulsetraceError


def test_it_gives_its_authors_outputs(shared_data):
    folder = shared_data / "published-weights"
    expected, model = (
        np.load(folder / "densenet_expected.npz"),
        import_densenet(folder / WEIGHTS["densenet_published"].file),
    )

    np.testing.assert_allclose(spectrograms(expected["ppg_125hz"]), expected["spectrogram"], atol=1e-3)
    np.testing.assert_allclose(model.predict(expected["ppg_125hz"]).p_af, expected["probabilities"][:, 1], atol=1e-4)
    assert model.parameter_count == 221_303
    assert np.isfinite(model.predict(np.ones((1, 3750))).p_af).all()
    with pytest.raises(PulsetraceError, match="30 s of unfiltered signal at 125 Hz"):
        model.predict(np.zeros((1, 800)))
