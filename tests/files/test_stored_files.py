"""HDF5 files: round trips, files of earlier releases, and refusals."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import kalscat as ks
from cases import error

FIXTURES = Path(__file__).parents[1] / "fixtures"
GRID = ks.Grid((6, 5), 0.25, (0.1, 0))
STORED = [
    ks.Measurement(
        ks.Setup(2, ks.PlaneWaves([0, 2]), ks.FarField([0, 1, 3])),
        [[0.043 + 0.049j, 0.04 + 0.047j, np.nan], [0.03 + 0.035j, 0.04 + 0.048j, 0.04 + 0.047j]],
        0.004,
    ),
    ks.Measurement(
        ks.Setup(3, ks.PointSources([(3, 0)]), ks.PointReceivers([(0, 3), (-3, 0)])),
        [[-0.001 + 0.002j, 0.003 + 0.002j]],
        [0.001, 0.002],
    ),
]


def test_version_1_measurements():
    assert ks.load(FIXTURES / "v1-measurement.h5") == STORED[0]
    assert ks.load(FIXTURES / "v1-measurements.h5") == STORED


@pytest.mark.parametrize("name", ["v1-result.h5", "v1-filter.h5"])
def test_version_1_media(name):
    loaded = ks.load(FIXTURES / name)
    assert loaded.grid == GRID
    with h5py.File(FIXTURES / name) as file:
        np.testing.assert_array_equal(loaded.q, file["q"])
    assert 0 < loaded.std.min() < loaded.std.max() < 0.1


def test_a_version_1_result_is_whole():
    result = ks.load(FIXTURES / "v1-result.h5")
    assert (result.method, result.success, result.prior) == (
        "flm",
        True,
        ks.GaussianPrior(0.1, 0.3),
    )
    assert result.history.misfit[-1] == result.misfit
    assert error(result.sample(2000, rng=0).std(axis=0), result.std) < 0.05


def test_a_version_1_filter_goes_on():
    live = ks.load(FIXTURES / "v1-filter.h5")
    before = live.std
    live.update(STORED[1])
    assert live.updates == 2
    assert live.std.mean() < before.mean()


@pytest.mark.filterwarnings("ignore:.*beyond the edge of the grid")  # as that of the fixture does
def test_a_version_1_checkpoint_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "v1-checkpoint.h5", tmp_path)
    saved = ks.load(path)
    result = ks.ekf(STORED, GRID, real=True, checkpoint=path)
    assert result.nit > saved.nit == 1
    assert result.history[0] == saved.history[0]


def test_version_2_results_and_sinograms():
    result = ks.load(FIXTURES / "v2-result.h5")
    assert (result.grid, result.success, list(result.findings)) == (GRID, False, ["phase"])
    assert error(result.sample(2000, rng=0).std(axis=0), result.std) < 0.05
    phase = np.arange(6.0).reshape(2, 3)
    optics = {"wavelength": 1, "pixel": 0.5, "distance": 2, "tilts": [0, 0.5]}
    expected = [ks.from_sinogram(field, [0, 1], **optics) for field in (phase, 1j * phase)]
    for ours, theirs in zip(ks.load(FIXTURES / "v2-sinograms.h5"), expected, strict=True):
        assert (type(ours), ours.setup.receivers) == (type(theirs), theirs.setup.receivers)
        np.testing.assert_allclose(ours.values, theirs.values)


def test_a_version_2_filter_and_checkpoint_go_on(tmp_path):
    live = ks.load(FIXTURES / "v2-filter.h5")
    before = live.std
    live.update(STORED[1])
    assert live.std.mean() < before.mean()
    path = shutil.copy(FIXTURES / "v2-checkpoint.h5", tmp_path)
    saved = ks.load(path)
    with pytest.warns(ks.FitWarning):
        assert ks.flm(STORED, GRID, real=True, checkpoint=path).nit > saved.nit == 1


def test_version_2_files_of_a_bath(tmp_path):
    names = ("data", "result", "filter")
    data, result, live = (ks.load(FIXTURES / "v2-bath" / f"{name}.h5") for name in names)
    bath = ks.Dielectric(20, 0.2)
    assert [m.kind for m in data] == ["total", "intensity"]
    assert data[1].setup.k == pytest.approx(bath.wavenumber(1e9))
    assert result.maps["permittivity"].max() == pytest.approx(24.3096, abs=1e-4)
    assert list(result.maps_std) == ["permittivity", "conductivity"]
    live.update(data[0])
    assert live.maps["permittivity"].max() == pytest.approx(24, abs=1)
    path = shutil.copy(FIXTURES / "v2-bath" / "checkpoint.h5", tmp_path)
    assert error(ks.flm(data, result.grid, background=bath, checkpoint=path).q, result.q) < 0.1


def test_a_version_2_checkpoint_goes_on_with_its_search(tmp_path):
    data, grid = ks.load(FIXTURES / "v2-search" / "data.h5"), ks.Grid.square(2, 20)
    path = shutil.copy(FIXTURES / "v2-search" / "checkpoint.h5", tmp_path)
    saved = ks.load(path)
    result = ks.flm(data, grid, real=True, bounds=(0, None), checkpoint=path)
    assert (saved.restarted, result.restarted, result.success) == (False, True, True)
    assert result.history[: saved.nit].tolist() == saved.history.tolist()
    assert (
        error(result.q, grid.sample(lambda x, y: 2.2 * (np.hypot(x - 0.1, y + 0.15) < 0.6))) < 0.1
    )


def test_version_4_files_of_other_equations(tmp_path):
    te, dipoles = (m.setup for m in ks.load(FIXTURES / "v4-measurements.h5"))
    assert te == ks.Setup(2, ks.PlaneWaves([0, 1]), ks.FarField([2]), "te")
    antennas = ks.PointSources([[0, 0, 2]], [1, 1j, 0]), ks.FarField([[1, 0, 0]], [0, 0, 1])
    assert dipoles == ks.Setup(3, *antennas, "maxwell")
    folder, water = FIXTURES / "v4-density", ks.Fluid(1500, density=1000)
    data, result, held, live = (
        ks.load(folder / f"{n}.h5") for n in ("data", "result", "held", "filter")
    )
    for found in (result, held, live):
        assert found.maps["density"][4:6, 4:6] == pytest.approx(1080, abs=25)
    assert result.sample(1).shape == (1, 10, 10)
    before = live.maps_std["density"].mean()
    live.update(data)
    assert live.maps_std["density"].mean() < before
    path = shutil.copy(folder / "checkpoint.h5", tmp_path)
    resumed = ks.flm(data, result.grid, background=water, real=True, checkpoint=path)
    assert resumed.history[:2].tolist() == ks.load(folder / "checkpoint.h5").history.tolist()
    assert error(resumed.maps["density"] - 1000, result.maps["density"] - 1000) < 0.1


def test_version_4_files_of_instruments(tmp_path):
    folder = FIXTURES / "v4-instruments"
    images, unscaled, result = (
        ks.load(folder / f"{n}.h5") for n in ("images", "unscaled", "result")
    )
    camera = images.setup.receivers
    assert (images.kind, camera.aperture, camera.axis) == ("intensity", 0.8, 0.3)
    assert (unscaled.kind, unscaled.values.tolist()) == ("unscaled", [[2j]])
    path = shutil.copy(folder / "checkpoint.h5", tmp_path)
    resumed = ks.flm(images, result.grid, real=True, model="full", checkpoint=path)
    assert resumed.history[:1].tolist() == ks.load(folder / "checkpoint.h5").history.tolist()
    assert resumed.algorithm["model"] == "full"
    assert error(resumed.q, result.q) < 0.1


def test_a_result_comes_back_whole(small, tmp_path):
    result = ks.kfl(*small, uncertainty=True)
    ks.save(tmp_path / "résultat.h5", result)
    loaded = ks.load(tmp_path / "résultat.h5")
    for name in ("q", "std", "history", "grid", "prior", "misfit", "nit", "success", "message"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_array_equal(loaded.sample(rng=1), result.sample(rng=1))


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    ks.save(tmp_path / "data.h5", STORED)

    def disk_full(*_, **__):
        raise OSError("no space left")

    monkeypatch.setattr(h5py.Group, "create_dataset", disk_full)
    with pytest.raises(OSError, match="no space"):
        ks.save(tmp_path / "data.h5", STORED[0])
    assert ks.load(tmp_path / "data.h5") == STORED
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda file: file.attrs.modify("format_version", 99), "version 99, which is newer"),
        (lambda file: file.attrs.pop("format"), "did not write it"),
        (lambda file: file.pop("measurements/0/values"), "damaged.*values"),
        (lambda file: file.create_dataset("huge", (10**7, 10**7), "f8", chunks=True), "GiB"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, edit, cause):
    ks.save(tmp_path / "data.h5", STORED)
    with h5py.File(tmp_path / "data.h5", "r+") as file:
        edit(file)
    with pytest.raises(ValueError, match=cause):
        ks.load(tmp_path / "data.h5")


def test_a_cut_or_corrupted_file_is_refused(tmp_path):
    path = tmp_path / "data.h5"
    ks.save(path, STORED)
    content, value = path.read_bytes(), STORED[0].values[0, 0].tobytes()
    for damaged in (content[: len(content) // 2], content.replace(value, bytes(16))):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged or cut off"):
            ks.load(path)
