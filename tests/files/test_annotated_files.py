"""HDF5 files that users have added to."""

import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import kalscat as ks
from kalscat._cli.main import main
from kalscat._io.hdf5 import read_tree
from kalscat._multistart.record import SearchRecord

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = sorted(str(path.relative_to(FIXTURES)) for path in FIXTURES.rglob("*.h5"))


def annotated(source, path):
    shutil.copy(source, path)
    with h5py.File(path, "r+") as file:
        names = ["/"]
        file.visit(names.append)
        for item in (file[name] for name in names):
            item.attrs.update(operator="A", scale=[1, 2], room=np.bytes_(b"caf\xe9"))
            if isinstance(item, h5py.Group):
                item["temperatures"], item["photo"] = [20.5], h5py.ExternalLink("gone.h5", "/a")
    return path


def content(path):
    return pickle.dumps(ks.load(path))


@pytest.mark.parametrize("name", NAMES)
def test_notes_on_every_group_change_nothing(name, tmp_path):
    assert content(annotated(FIXTURES / name, tmp_path / "a.h5")) == content(FIXTURES / name)


def test_the_bounds_of_a_filter_in_a_bath_bear_notes(tmp_path):
    bounds = {"permittivity": (1, 3)}
    live = ks.ExtendedKalmanFilter(ks.Grid.square(1, 4), background=ks.Dielectric(), bounds=bounds)
    ks.save(tmp_path / "a.h5", live)
    assert content(annotated(tmp_path / "a.h5", tmp_path / "b.h5")) == content(tmp_path / "a.h5")


def test_a_checkpoint_with_notes_resumes(tmp_path):
    data, grid = ks.load(FIXTURES / "v1-runs/data.h5"), ks.Grid.square(2, 10)
    source = FIXTURES / "v1-runs/ekf.h5"
    paths = shutil.copy(source, tmp_path), annotated(source, tmp_path / "a.h5")
    np.testing.assert_array_equal(*(ks.ekf(data, grid, real=True, checkpoint=p).q for p in paths))
    source = FIXTURES / "v2-search/checkpoint.h5"
    paths = source, annotated(source, tmp_path / "b.h5")
    np.testing.assert_equal(
        *(SearchRecord.restored(read_tree(p)["run"]["search"]).state() for p in paths)
    )


@pytest.mark.parametrize("size", [512, 4096])
def test_a_user_block(size, tmp_path):
    source, path = FIXTURES / "v1-measurements.h5", tmp_path / "a.h5"
    with h5py.File(source) as old, h5py.File(path, "w", userblock_size=size) as new:
        new.attrs.update(old.attrs)
        old.copy("measurements", new)
    with path.open("r+b") as file:
        file.write(b"Scan 7, by the second set-up\n")
    assert ks.load(path) == ks.load(source)
    assert main(["info", str(path)]) == 0
