"""Programs, pickles, files and checkpoints of earlier releases, which `releases.py` recorded."""

import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
import releases
from cases import error
from kalscat._io.hdf5 import read_tree

ARCHIVES = sorted((Path(__file__).parents[1] / "fixtures").glob("*.zip"))
RELEASES = [archive.stem for archive in ARCHIVES]
needs_numpy_2 = pytest.mark.skipif(
    np.__version__.startswith("1."), reason="NumPy 1 cannot open NumPy 2's pickles"
)
FORMS = ["h5", pytest.param("pickle", marks=needs_numpy_2)]


def listed(ending):
    """Each release, with the name of each of its files that ends so."""
    return [
        (archive.stem, name.removesuffix(ending))
        for archive in ARCHIVES
        for name in sorted(zipfile.Path(archive).root.namelist())
        if name.endswith(ending)
    ]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    place = tmp_path_factory.mktemp("releases")
    for archive in ARCHIVES:
        shutil.unpack_archive(archive, place / archive.stem)
    return place


def opened(path):
    return ks.load(path) if path.suffix == ".h5" else pickle.loads(path.read_bytes())


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_and_flag_is_still_taken(folders, release):
    now = releases.interface()
    for name, parameters in json.loads((folders / release / "interface.json").read_text()).items():
        if name.endswith(".add_note") and not hasattr(Exception, "add_note"):
            continue  # Python's own method, from 3.11 on
        by_name = {parameter[0]: parameter for parameter in now[name]}
        for place, (parameter, kind, default) in enumerate(parameters):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][place][:2] == [parameter, kind], name
            # A default of None stands for the old one, where that depends on other arguments.
            assert by_name.pop(parameter)[2] in (default, "None"), (name, parameter)
        assert not [p for p in by_name.values() if parameters and "empty" in p[2]], name


@needs_numpy_2
@pytest.mark.parametrize("release", RELEASES)
def test_pickled_functions_classes_and_models(folders, release):
    path = folders / release / "names.pickle"
    names, model = opened(path)
    assert names == {name: getattr(ks, name) for name in names}
    q = model.grid.sample(releases.rod)
    np.testing.assert_array_equal(model.simulate(q), ks.simulate(q, model.grid, model.setup))
    before_any_import = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", before_any_import, path], check=True)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("release", "name"), listed(".result.h5"))
def test_data_and_results(folders, release, name, form, tmp_path):
    data, result = (opened(folders / release / f"{name}.{p}.{form}") for p in ("data", "result"))
    for ours, theirs in zip(releases.runs()[name][1](), data, strict=True):
        assert (type(ours), ours.kind) == (type(theirs), theirs.kind)
        assert error(ours.values, theirs.values) < 1e-4
    ks.save(tmp_path / "again.h5", result)
    with np.load(folders / release / f"{name}.npz") as then:
        for copy in (result, ks.load(tmp_path / "again.h5")):
            np.testing.assert_array_equal(copy.q, then["q"])
            assert bool(copy.maps) == (name == "bath")
            if len(then["samples"]):
                assert error(copy.sample(2, rng=0), then["samples"]) < 1e-6


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")  # The problems are tiny.
@pytest.mark.parametrize("when", ["early", "late"])
@pytest.mark.parametrize(("release", "name"), listed(".result.h5"))
def test_a_checkpoint_resumes(folders, release, name, when, tmp_path):
    driver, _, grid, options = releases.runs()[name]
    data, ended = (ks.load(folders / release / f"{name}.{part}.h5") for part in ("data", "result"))
    path = shutil.copy(folders / release / f"{name}.{when}.h5", tmp_path)
    saved = ks.load(path)
    result = driver(data, grid, checkpoint=path, **options)
    assert result.nit > saved.nit
    assert result.history[: saved.nit].tolist() == saved.history.tolist()
    # The rest of the run is today's, which may find a better image than that release did.
    assert error(result.q, driver(data, grid, **options).q) < 0.02
    truth = grid.sample(releases.rod)
    assert error(result.q, truth) < 1.1 * error(ended.q, truth)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("release", "name"), listed(".filter.h5"))
def test_a_filter_goes_on(folders, release, name, form):
    live, data = (opened(folders / release / f"{name}.{p}.{form}") for p in ("filter", "data"))
    saved = read_tree(folders / release / f"{name}.filter.h5")
    np.testing.assert_array_equal(live.q, saved["q"])
    if saved["format_version"] < 3:  # Later ones have tiles, and are judged by the next update.
        assert error(live.std, stored_std(saved["covariance"])) < 1e-6
    live.update(data)
    # The update is today's, which reads the model's error from the residual, and has other gains.
    truth = live.grid.sample(releases.rod) / (8 if name == "diagonal" else 1)
    with np.load(folders / release / f"{name}.npz") as then:
        assert error(live.q, truth) < 1.1 * error(then["q"], truth)
        if name != "diagonal":
            assert error(live.q, then["q"]) < 0.1
            assert error(live.std, then["std"]) < 0.1


def stored_std(covariance):
    if "variances" in covariance:
        return np.full(covariance["free"].shape, np.sqrt(covariance["variances"].mean()))
    modes = np.kron(covariance["x_modes"], covariance["y_modes"])
    inner = abs(modes[:, covariance["chosen"]] @ covariance["root"]) ** 2
    variance = inner.sum(axis=1) + modes**2 @ covariance["outer"].ravel()
    return np.sqrt(variance).reshape(covariance["free"].shape)
