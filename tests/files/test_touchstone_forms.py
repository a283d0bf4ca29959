"""Touchstone files in the forms that the specification allows, and as analysers write them."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import analyser
import kalscat as ks
from cases import complex_normal, error, ring
from kalscat._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
S = 0.1 * complex_normal(np.random.default_rng(0), (3, 4, 4))
TWO = S[:, :2, :2]
OPTIONS = "# GHz S RI R 50"


@pytest.fixture(autouse=True, scope="module")
def in_a_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("touchstone"))
        yield


def records(matrices, frequencies=(1, 2, 3)):
    """One line for each frequency."""
    pairs = (np.ascontiguousarray(matrix).view(float).ravel() for matrix in matrices)
    return [" ".join(map(str, [f, *row])) for f, row in zip(frequencies, pairs, strict=False)]


def second(lines, *keywords, ports=4, options=OPTIONS):
    sizes = f"[Number of Ports] {ports}", "[Number of Frequencies] 3"
    return ["[Version] 2.0", options, *sizes, *keywords, "[Network Data]", *lines, "[End]"]


def read(lines, ports=4, name=None):
    """S by rising frequency."""
    name = name or f"a.s{ports}p"
    if lines is not None:
        Path(name).write_text("\n".join([*lines, ""]))
    return np.array([m.values.conj().T for m in ks.read_touchstone(name, ring(ports, 0.1))])


def network(matrices, ohms=50):
    return skrf.Network(f=[1, 2, 3], f_unit="GHz", s=matrices, z0=ohms)


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize("ports", [1, 2, 3, 6])
def test_files_that_scikit_rf_writes(ports, form):
    matrices = 0.1 * complex_normal(np.random.default_rng(1), (3, ports, ports))
    network(matrices).write_touchstone("a", form=form)
    np.testing.assert_allclose(read(None, ports), matrices)


def test_options_in_any_order_or_left_out():
    for items in itertools.permutations(["ghz", "S", "Ri", "R 50"]):
        np.testing.assert_array_equal(read(["#" + " ".join(items), *records(S)]), S)
    polar = abs(S) + 1j * np.angle(S, deg=True)
    for line, matrices in [("#", polar), ("# R 75", polar), ("# RI ! and GHz", S)]:
        np.testing.assert_allclose(read([line, "# Hz DB", *records(matrices)]), S)
        assert ks.read_touchstone("a.s4p", ring(4, 1))[0].setup.k == pytest.approx(20.958, 1e-4)


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize("mark", [0, 1, 1e-10, 7.071068e-11 * (1 + 1j), 1e-15], ids=str)
def test_skipped_pairs(mark, form):
    skipped = np.triu(np.ones((4, 4), bool))
    faint = S / abs(S) * 1e-9  # -180 dB is still a value.
    text = analyser.touchstone_text([1e9, 2e9, 3e9], np.where(skipped, mark, faint), form)
    np.testing.assert_allclose(read([text]), np.where(skipped, np.nan, faint))


def s2g(matrices, impedances):
    return np.linalg.inv(skrf.network.s2h(matrices, impedances))


@pytest.mark.parametrize("parameter", "zygh")
def test_other_parameters_are_normalised_in_version_1_only(parameter):
    line = f"# GHz {parameter} RI R 75"
    convert = s2g if parameter == "g" else getattr(skrf.network, f"s2{parameter}")
    normalised = convert(TWO, 1).transpose(0, 2, 1)
    np.testing.assert_allclose(read([line, *records(normalised)], 2), TWO)
    keywords = "[Two-Port Data Order] 12_21", "[Reference] 50", "25"
    plain = records(convert(TWO, np.array([50, 25])))
    np.testing.assert_allclose(read(second(plain, *keywords, ports=2, options=line), 2), TWO)


@pytest.mark.parametrize("order", ["12_21", "21_12"])
@pytest.mark.parametrize("shape", ["Full", "Lower", "Upper"])
@pytest.mark.parametrize("ports", [2, 4])
def test_layouts_of_version_2(ports, shape, order):
    matrices = S[:, :ports, :ports]
    if shape == "Full":
        listed = matrices.transpose(0, 2, 1) if (ports, order) == (2, "21_12") else matrices
    else:
        matrices = matrices + matrices.transpose(0, 2, 1)
        kept = np.tri(ports, dtype=bool)
        listed = matrices[:, kept if shape == "Lower" else kept.T]
    keywords = [f"[Matrix Format] {shape}", *[f"[Two-Port Data Order] {order}"] * (ports == 2)]
    lines = second(records(listed), *keywords, ports=ports)
    np.testing.assert_array_equal(read(lines, ports, "a.ts"), matrices)


def test_information_and_any_wrapping_of_lines():
    block = "[Begin Information]", "[Manufacturer] 1 2", "# not options", "3 4", "[End Information]"
    wrapped = [number for line in records(S) for number in line.split()]
    np.testing.assert_array_equal(read(second(wrapped, *block), name="any name.txt"), S)


def test_single_ended_ports_in_another_order():
    listed = S[:, [2, 0, 1, 3]][:, :, [2, 0, 1, 3]]
    np.testing.assert_array_equal(
        read(second(records(listed), "[Mixed-Mode Order] S3 S1 S2 S4")), S
    )


@pytest.mark.parametrize("order", itertools.permutations(range(3)), ids=str)
@pytest.mark.parametrize("noise", [[], ["1 0.7 0.6 69 0.4", "9 2.7 0.4 -33 0.4"]], ids=len)
def test_a_two_port_sweep_in_any_order(order, noise):
    lines = records(TWO.transpose(0, 2, 1))
    np.testing.assert_array_equal(read([OPTIONS, *(lines[i] for i in order), *noise], 2), TWO)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (second(records(S), "[Mixed-Mode Order] D1,2 D3,4 C1,2 C3,4"), "line 5: .* mixed-mode"),
        (["! Sdd11 Sdd12 Sdc11 Sdc12", OPTIONS, *records(S)], "line 1: .* mixed-mode"),
        (second(records(S[:2])), "states 3 frequencies, but holds 2"),
        (second(records(S), "[Binary] 64-Bit"), r"\[Binary\] is unknown"),
        (second(records(S), "[Reference] 50 50 50 -1"), "must be positive"),
        (second(records(S), "[Matrix Format] Sparse"), "full or lower or upper"),
        (2 * second(records(S)), "comes twice"),
        (["# GHz S RI MA", *records(S)], "line 1: .* 'ma'"),
        (["# GHz S", *records(S)], "may lack RI or DB"),
        (["# GHz H RI", *records(S)], "for two ports"),
        ([OPTIONS, *records(S), "4 0,5"], "line 5: .*'0,5'"),
    ],
)
def test_what_cannot_be_read_is_refused(lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(lines)


def test_version_2_is_whole_or_refused_wherever_it_is_cut():
    text = "\n".join(second(records(TWO), "[Two-Port Data Order] 12_21", ports=2))
    for length in range(text.index("[Number of Ports]"), text.index("\n[End]") + 1):
        Path("cut.ts").write_text(text[:length])
        with pytest.raises(ValueError, match="cut off"):
            read(None, 2, "cut.ts")


@given(place=st.floats(0, 1), junk=st.binary(max_size=4), removed=st.integers(0, 30))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_never_crashes_the_reader(place, junk, removed):
    content = "\n".join(second(records(S.round(2)), "[Reference] 50 50 75 75")).encode()
    start = int(place**2 * len(content))
    Path("a.ts").write_bytes(content[:start] + junk + content[start + removed :])
    try:
        assert read(None, name="a.ts").shape == S.shape
    except ValueError as refusal:
        assert "a.ts" in str(refusal)


def recorded(matrices, ohms):
    converted = network(matrices)
    converted.renormalize(ohms)
    read(second(records(converted.s), f"[Reference] {' '.join(map(str, ohms))}"))
    return ks.read_touchstone("a.s4p", ring(4, 0.1))


def stored(data):
    ks.save("a.h5", data)
    return ks.load("a.h5")


@pytest.mark.parametrize("copy", [list, stored, lambda data: pickle.loads(pickle.dumps(data))])
@pytest.mark.parametrize("ohms", [[75] * 4, [50, 25, 75, 100]], ids=str)
def test_an_empty_scene_at_another_impedance_is_converted(ohms, copy):
    data, empty = recorded(S + 0.01, [50] * 4), copy(recorded(S, ohms))
    for scattered in ks.calibrate(data, empty=empty):
        np.testing.assert_allclose(scattered.values, np.where(np.eye(4), np.nan, 0.01))
    with pytest.raises(ValueError, match=r"empty was saved at a reference impedance of .*75"):
        ks.calibrate(data[0].select([0, 1]), empty=empty[0].select([0, 1]))


@pytest.mark.parametrize("flags", ["--empty empty.s16p --amplitude fit", "--noise 1%"])
def test_reflections_do_not_change_the_image(flags):
    bath = "object.s16p --positions antennas.csv --permittivity 20 --conductivity 0.2 --width 0.1"
    images = []
    for reflections in ((0, 0), (0.2 + 0.3j, 0.4)):
        analyser.write_files(reflections)
        main(f"invert {bath} {flags} --pick 1 --no-adaptive -o r.h5".split())
        images.append(ks.load("r.h5").q)
    assert error(*images) < 1e-9


@pytest.mark.parametrize(
    "top", ["# GHz S RI R +50", "# GHz S RI R (50+5j)", "# GHz S RI R 0", f"! SDC_2024\n{OPTIONS}"]
)
def test_odd_first_lines(top):
    np.testing.assert_array_equal(read([top, *records(S)]), S)


@pytest.mark.parametrize("end", [" ", "! done"])
def test_a_whole_last_number_needs_no_line_end(end):
    Path("a.s4p").write_text("\n".join([OPTIONS, *records(S)]) + end)
    np.testing.assert_array_equal(read(None), S)


def test_impedances_in_a_field_solvers_comments():
    scene = network(S)
    scene.write_touchstone("a")
    scene.renormalize(np.array([[75], [60], [40]]) * np.ones(4))
    scene.write_touchstone("b", write_z0=True)
    data, empty = (ks.read_touchstone(f"{name}.s4p", ring(4, 0.1)) for name in "ab")
    assert max(np.nanmax(abs(m.values)) for m in ks.calibrate(data, empty=empty)) < 1e-12
