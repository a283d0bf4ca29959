"""TIFF, MATLAB, NumPy and HDF5 files on the command line, and TIFF files as results."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

import kalscat as ks
from cases import angles, complex_normal, ring
from kalscat._cli.arguments import parser
from kalscat._cli.files import open_data
from kalscat._cli.inputs import calibrated
from kalscat._cli.main import main
from parts import sinogram
from pulses import WATER, fat, record

RNG = np.random.default_rng(0)
FIELD = 1 + 0.1 * complex_normal(RNG, (12, 5, 7))
PHASE = np.angle(FIELD).astype(np.float32)
OPTICS = {"wavelength": 0.6, "pixel": 0.2, "medium_index": 1.3}
FLAGS = "--wavelength 0.6 --pixel 0.2 --medium-index 1.3"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(line):
    arguments = parser().parse_args(["invert", *line.split(), "--width", "1"])
    return calibrated(open_data(arguments.file, arguments), arguments)


def expected(images=FIELD, **options):
    return [ks.from_sinogram(images, angles(12), **OPTICS | options)]


def save_v73(path, arrays):
    """As MATLAB does: behind a header, with the axes reversed, and complex numbers in pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            array = np.atleast_2d(value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(128))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_npz(path, arrays):
    with Path(path).open("wb") as file:
        np.savez(file, **arrays)


def save_v5(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


WRITERS = pytest.mark.parametrize("save", [save_v5, save_v73, save_hdf5, save_npz])


@WRITERS
def test_a_sinogram_by_its_keys_or_by_flags(save):
    save("plain", {"field": FIELD, "angles": angles(12), **OPTICS})
    save("own", {"E": FIELD.transpose(1, 2, 0), "phi": angles(12), "nm": 1.3, "note": 4})
    assert read("plain") == expected()
    flags = "--field E --axes row,column,view --angles phi --wavelength 0.6 --pixel 0.2"
    assert read(f"own {flags} --medium-index nm --aperture 1") == expected(aperture=1)


@WRITERS
def test_traces(save):
    places = ring(8, 0.01)
    traces, empty = record(fat(scale=0.1), places, samples=160)
    save(
        "scan", {"rf": traces.transpose(2, 0, 1), "water": empty.transpose(2, 0, 1), "xy": places.T}
    )
    flags = "--traces rf --empty water --axes sample,source,receiver --sources xy --dt 2e-7"
    (found,) = read(f"scan {flags} --sound-speed 1500 --frequencies 8e5")
    (wanted,) = ks.from_traces(
        traces, 2e-7, places, places, background=WATER, empty=empty, frequencies=8e5
    )
    assert found.setup == wanted.setup
    np.testing.assert_allclose(found.values, wanted.values, atol=1e-12)


@WRITERS
def test_values_by_pair(save):
    values, pairs = complex_normal(RNG, (2, 5, 4)), [[1, 2], [1, 3], [2, 4], [4, 1], [3, 4]]
    common = {"f": [1e9, 2e9, 3e9, 4e9], "xy": ring(4, 1), "ports": np.array(pairs, float)}
    save("scan", {"S": values[0]} | common)
    save("before", {"S": values[1]} | common)
    flags = "--values S --axes pair,frequency --pairs ports --frequencies f --sources xy"
    data = read(f"scan {flags} --empty before --kind unscaled --conjugate --permittivity 4")
    assert (data[1].setup.k, data[1].kind) == (ks.Dielectric(4).wavenumber(2e9), "unscaled")
    assert data[1].values[3, 0] == (values[0, 3, 1] - values[1, 3, 1]).conj()
    assert np.count_nonzero(~np.isnan(data[1].values)) == 5


def test_structures_groups_and_attributes():
    scipy.io.savemat("a.mat", {"scan": {"u": FIELD, "optics": {"nm": 1.3}}})
    save_v73("b.mat", {"scan/u": FIELD, "scan/optics/nm": 1.3})
    with h5py.File("c.h5", "w") as file:
        file["scan/u"] = FIELD
        file["scan"].attrs["nm"], file.attrs["wavelength"] = 1.3, 0.6
    flags = "--turn 360 --pixel 0.2"
    for line in (
        "a.mat --field scan.u --medium-index scan.optics.nm --wavelength 0.6",
        "b.mat --field scan.u --medium-index a.mat:scan.optics.nm --wavelength 0.6",
        "c.h5 --field scan/u --medium-index scan/nm",
    ):
        (found,), (wanted,) = read(f"{line} {flags}"), expected()
        assert found.setup.k == wanted.setup.k
        np.testing.assert_allclose(found.setup.receivers.angles, angles(12))
        np.testing.assert_array_equal(found.values, wanted.values)


def test_settings_as_attributes_of_the_data():
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("field", data=FIELD).attrs.update(OPTICS | {"angles": angles(12)})
    assert read("scan.h5") == expected()


def test_tiff_stacks_pages_and_folders():
    np.savetxt("angles.txt", angles(12), header="angle", comments="")
    tifffile.imwrite("stack.tif", PHASE, imagej=True)
    Path("views").mkdir()
    for n, image in enumerate(PHASE):
        tifffile.imwrite("pages.tif", image, append=True)
        tifffile.imwrite(f"views/view{n}.TIF", image)
    for name in ("stack.tif", "pages.tif", "views"):
        assert read(f"{name} --angles angles.txt {FLAGS}") == expected(PHASE)


def test_raw_counts_and_holograms():
    np.save("angles.npy", angles(12))
    counts, blank = (
        RNG.integers(900, 1100, (12, 5, 7), np.uint16),
        RNG.integers(900, 1100, (5, 7), np.uint16),
    )
    for name, images in {
        "counts": counts,
        "blank": blank,
        "phase": PHASE,
        "size": abs(FIELD),
    }.items():
        tifffile.imwrite(f"{name}.tif", images, photometric="minisblack")
    flags = f"--angles angles.npy {FLAGS}"
    assert read(f"counts.tif --kind intensity --empty blank.tif {flags}") == expected(
        counts / blank, kind="intensity"
    )
    (found,) = read(f"phase.tif --magnitude size.tif --conjugate {flags}")
    np.testing.assert_allclose(1 + found.values, FIELD.conj().reshape(12, -1), rtol=1e-6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("own.mat", "name its data with one of --field"),
        (f"own.mat --field F --turn 360 {FLAGS}", "no array of own.mat; that has: E (5, 7, 12)"),
        ("own.mat --field E", "give --angles, --wavelength, --pixel"),
        (f"own.mat --field E --angles phi {FLAGS}", "angles has 12 entries, but field has 5 views"),
        (f"own.mat --field E --axes x,y,z --angles phi {FLAGS}", "view,row,column"),
        (f"own.mat --field E --dt 1 --angles phi {FLAGS}", "--dt does not go with --field"),
        (f"stack.tif --angles own.mat {FLAGS}", "own.mat:NAME"),
        (f"stack.tif --turn 360 --empty own.mat:phi {FLAGS}", "--empty has shape"),
        (f"stack.tif --angles words.txt {FLAGS}", "line 3"),
        (f"stack.tif --tilts titled.txt {FLAGS}", "taken in their order"),
        ("stack.tif --dt 1 --sources 0,0", "--sound-speed"),
        (f"colour.tif --turn 360 {FLAGS}", "colour"),
        (f"cut.tif --turn 360 {FLAGS}", "damaged"),
        (f"half.tif --turn 360 {FLAGS}", "damaged"),
        (f"cut.mat --field E --turn 360 {FLAGS}", "damaged"),
        (f"cut.h5 --turn 360 {FLAGS}", "damaged"),
        ("own.npz --pixel 0.2", "unknown key(s) nm"),
        ("words.txt --field E", "for files of plain arrays"),
    ],
)
def test_what_cannot_be_read_says_why(line, cause, capsys):
    scipy.io.savemat("own.mat", {"E": FIELD.transpose(1, 2, 0), "phi": angles(12)})
    tifffile.imwrite("stack.tif", PHASE, metadata=None, photometric="minisblack")
    tifffile.imwrite("colour.tif", np.zeros((5, 7, 3), np.uint8), photometric="rgb")
    save_hdf5("whole.h5", {"field": FIELD})
    np.savez("own.npz", field=FIELD, angles=angles(12), wavelength=0.6, nm=1.3)
    Path("titled.txt").write_text("y,x\n0,0.1\n")
    Path("words.txt").write_text("1\n2\nthree\n")
    for name, whole, share in (
        ("cut.tif", "stack.tif", 0.9),
        ("half.tif", "stack.tif", 0.3),
        ("cut.mat", "own.mat", 0.5),
        ("cut.h5", "whole.h5", 0.5),
    ):
        content = Path(whole).read_bytes()
        Path(name).write_bytes(content[: int(share * len(content))])
    assert main(["info", *line.split()]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


def test_a_volume_as_an_imagej_stack():
    grid, q = ks.Grid((3, 4, 5), 0.125, (1, 0, 0)), complex_normal(RNG, (3, 4, 5))
    ks.write_tiff("q.tif", {"q": q}, grid, unit="µm")
    with tifffile.TiffFile("q.tif") as tiff:
        (series,), about = tiff.series, tiff.imagej_metadata
        np.testing.assert_allclose(series.asarray(), np.stack([q.real.T, q.imag.T], 1), rtol=1e-6)
        assert (series.axes, series.keyframe.resolution) == ("ZCYX", (8, 8))
    assert (about["spacing"], about["unit"], about["xorigin"]) == (0.125, "um", -7)
    assert about["Labels"][:2] == ["Re q", "Im q"]
    with pytest.raises(ValueError, match="grid has shape"):
        ks.write_tiff("q.tif", q.T, grid)


def test_from_a_file_to_a_stack():
    ks.save("data.h5", sinogram(20, 20))
    line = "invert data.h5 --width 2 --cells 12 --height 1.5 --real --unit um --max-iter 2"
    assert main([*line.split(), "-o", "r.h5", "--tiff", "both.tif"]) == 0
    assert main([*line.split(), "-o", "alone.tif"]) == 0
    q = ks.load("r.h5").q
    assert q.shape == (12, 12, 9)
    for name in ("both.tif", "alone.tif"):
        np.testing.assert_allclose(tifffile.imread(name), q.T, atol=1e-6)
