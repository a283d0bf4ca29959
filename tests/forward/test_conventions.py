"""Calibration, material properties, and the diagnosis of data in the wrong convention."""

import numpy as np
import pytest
from scipy.special import hankel1

import kalscat as ks
from cases import error, ring, with_noise
from references.series import LayeredDisk

GRID = ks.Grid.square(4, 24)
SETUP = ks.Setup(4, ks.PointSources(ring(12, 5)), ks.PointReceivers(ring(24, 6)))
SCATTERED = LayeredDisk([1], [0.2], (0.4, 0)).values(SETUP)
INCIDENT = 0.25j * hankel1(0, 4 * np.linalg.norm(ring(12, 5)[:, None] - ring(24, 6), axis=2))


def test_recorded_totals_become_scattered_fields():
    amplitudes = np.arange(1, 13) * np.exp(0.7j)
    total, empty = (
        ks.Measurement(SETUP, amplitudes[:, None] * values.conj(), 0.01)
        for values in (INCIDENT + SCATTERED, INCIDENT)
    )
    for amplitude in (amplitudes, "fit"):
        data = ks.calibrate(total, conjugate=True, empty=empty, amplitude=amplitude)
        assert error(data.values, SCATTERED) < 1e-12
        np.testing.assert_allclose(data.noise[:, 0], 0.01 * np.sqrt(2) / np.arange(1, 13))
    with pytest.raises(ValueError, match="check conjugate"):
        ks.calibrate(total, empty=empty, amplitude="fit")
    with pytest.raises(ValueError, match="needs an empty scene"):
        ks.calibrate(total, amplitude="fit")
    with pytest.raises(ValueError, match="another set-up"):
        ks.calibrate(total, empty=empty.select(0))


@pytest.mark.parametrize(
    ("to_q", "from_q", "value", "background", "q"),
    [
        (ks.q_from_permittivity, ks.permittivity_from_q, 6 + 2j, 2, 2 + 1j),
        (ks.q_from_refractive_index, ks.refractive_index_from_q, 3, 1.5, 3),
        (ks.q_from_sound_speed, ks.sound_speed_from_q, 3000, 1500, -0.75),
    ],
)
def test_materials(to_q, from_q, value, background, q):
    assert to_q([value], background) == pytest.approx([q])
    assert from_q([q], background) == pytest.approx([value])


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (SCATTERED.conj(), "conjugated"),
        (SCATTERED + INCIDENT, "total fields"),
        (LayeredDisk([1], [0.15], (2.4, 0)).values(SETUP), "edge of the grid"),
        (LayeredDisk([1], [0.3j]).values(SETUP), "may absorb"),
    ],
    ids=["conjugated", "total", "edge", "absorbing"],
)
@pytest.mark.slow
def test_a_poor_fit_names_its_cause_first(values, cause, known):
    with pytest.warns(ks.FitWarning):
        result = ks.flm(with_noise(SETUP, values, 0.01, known), GRID, real=True, bounds=(0, None))
    assert not result.success
    assert cause in result.message.split("; ")[2]
