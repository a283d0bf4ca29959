"""Both text readers, on files as people save them and as they get damaged."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kalscat as ks
from cases import error
from text_files import DISK, LIGHT, fresnel_lines, sample_data, write


@pytest.fixture(scope="module", params=["fresnel", "csv"])
def sample(request, tmp_path_factory):
    """A reader, header rows, data rows, what they hold, and a path to try variants at."""
    path = tmp_path_factory.mktemp("text") / "any name.dat"
    if request.param == "csv":
        ks.write_csv(path, sample_data())
        header, *rows = (line.split(",") for line in path.read_text().splitlines())
        return ks.read_csv, [header], rows, sample_data(), path
    header, rows = fresnel_lines()
    write(path, header + [" ".join(row) for row in rows])
    return ks.read_fresnel, [[line] for line in header], rows, ks.read_fresnel(path), path


@settings(max_examples=60)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    style=st.sampled_from(
        [(",", "."), (", ", "."), ("\t", "."), ("\t", ","), (";", ","), (";", ".")]
    ),
    case=st.sampled_from([str, str.upper, str.title]),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from([[], [["Run 7 at 20 °C"], [""]]]),
    seed=st.integers(0, 9),
    final_end=st.booleans(),
)
@pytest.mark.slow
def test_every_way_of_saving_reads_the_same(
    sample, encoding, end, style, case, quote, title, seed, final_end
):
    read, header, rows, expected, path = sample
    rows = random.Random(seed).sample(rows, len(rows))
    rows.insert(seed, [""] * len(rows[0]))
    lines = [style[0].join(quote + field + quote for field in row) for row in title + header + rows]
    text = case(end.join(lines)).replace(".", style[1]) + end * final_end
    path.write_bytes(text.encode(encoding))
    assert read(path) == expected


@settings(max_examples=60)
@given(place=st.floats(0, 1), junk=st.binary(max_size=6), removed=st.integers(0, 40))
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_damage_never_crashes_a_reader(sample, place, junk, removed):
    read, header, rows, _, path = sample
    content = "\n".join(",".join(row) for row in header + rows).encode()
    start = int(place * len(content))
    path.write_bytes(content[:start] + junk + content[start + removed :])
    try:
        assert all(isinstance(item, ks.Measurement) for item in read(path))
    except ValueError as refusal:
        assert path.name in str(refusal)


@pytest.mark.slow
def test_a_cut_anywhere_in_the_last_row_is_refused(sample):
    read, header, rows, _, path = sample
    lines = [",".join(row) for row in header + rows]
    for length in range(1, len(lines[-1])):
        path.write_text("\n".join([*lines[:-1], lines[-1][:length]]))
        with pytest.raises(ValueError, match=r"line \d+"):
            read(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: [*rows, rows[1]], "duplicate row: line"),
        (lambda rows: [*rows[:-1], [*rows[-1][:-1], "abc"]], "'abc', which is not a finite number"),
        (lambda rows: [*rows[:-1], [*rows[-1][:-1], "1,5"]], "decimal mark is ambiguous"),
        (lambda rows: [*rows[:-1], rows[-1][:4]], "cut off"),
        (lambda rows: [*rows[:-1], ["#DIV/0!", *rows[-1][1:]]], "'#DIV/0!', which is not a"),
    ],
)
def test_a_bad_row_is_named_by_its_line(sample, change, cause):
    read, header, rows, _, path = sample
    lines = [";".join(row) for row in header + change(rows)]
    with pytest.raises(ValueError, match=f"line {len(lines)}: .*{cause}"):
        read(write(path, lines))


@pytest.mark.parametrize(
    "geometry", [(36, 72, (0.72, 0.76)), (8, 360, (1.67,) * 2), (18, 360, (1.67,) * 2)]
)
def test_fresnel_files_are_conjugated_and_calibrated_without_their_header(tmp_path, geometry):
    _, rows = fresnel_lines(*geometry, frequencies=(5, 2))
    data = ks.read_fresnel(write(tmp_path / "f", map(" ".join, rows)))
    assert [round(m.setup.k * LIGHT / 2e9 / np.pi) for m in data] == [2, 5]
    for m in data:
        measured = ~np.isnan(m.values)
        assert error(m.values[measured], DISK.values(m.setup)[measured]) < 1e-5
    # Whole views missing from the end leave a table that is regular, but not complete.
    with pytest.raises(ValueError, match="cut off"):
        ks.read_fresnel(write(tmp_path / "f", (" ".join(r) for r in rows if int(r[0]) < 7)))


def test_the_fresnel_header_is_believed(tmp_path):
    header, rows = fresnel_lines()
    rows = [" ".join(row) for row in rows]
    with pytest.raises(ValueError, match="states 2 frequencies"):
        ks.read_fresnel(write(tmp_path / "f", header + rows[: len(rows) // 2]))
    te = write(tmp_path / "f", ["# Polarization : TE (H //)", *rows])
    assert ks.read_fresnel(te)[0].setup.equation == "te"
    with pytest.raises(ValueError, match="polarisation is TE"):
        ks.read_fresnel(te, "helmholtz")
    bare = write(tmp_path / "g", rows)
    assert [ks.read_fresnel(bare, e)[0].setup.equation for e in (None, "te")] == ["helmholtz", "te"]
    with pytest.raises(ValueError, match="polarisation is TM or TE"):
        ks.read_fresnel(bare, "acoustic")


def test_csv_units_come_from_the_column_names(tmp_path):
    lines = ["Frequency (kHz),source_angle_deg,rx_x,rx_y,Magnitude,Phase [deg]", "500,90,1,2,2,-90"]
    (data,) = ks.read_csv(write(tmp_path / "t", lines), wave_speed=1500)
    assert data.setup.k == pytest.approx(2 * np.pi * 5e5 / 1500)
    assert data.setup.sources.angles == pytest.approx([np.pi / 2])
    assert data.setup.receivers == ks.PointReceivers([(1, 2)])
    assert data.values[0, 0] == pytest.approx(-2j)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["k,source_angle,receiver_deg,re,im", "1,0,0,1,1"], "line 1: the unit .* is ambiguous"),
        (["k,source_deg,receiver_deg,re,im,real"], "line 1: duplicate columns"),
        (["k,frequency,source_deg,receiver_deg,re,im"], "line 1: the header is ambiguous"),
        (["k,source_deg,receiver_deg,re"], "line 1: the header needs columns re and im"),
        (["k,source_deg,receiver_deg,re,im"], "no rows"),
        (["k,source_deg,receiver_deg,re,im", "-1,0,0,1,1"], "line 2: the wavenumber k must be"),
        (["k,source_deg,receiver_deg,re,im", "1,0,0,1,5,1,5"], "line 2: .*decimal commas"),
        (["f,source_deg,receiver_deg,re,im", "1,0,0,1,1"], "line 2: .*wave speed"),
        (["k,source_deg,receiver_deg,mag,phase_deg", "1,0,0,-30,1"], "line 2: .*dB"),
        (["1,2,3,4,5"], "no header"),
        ([], "empty"),
        (
            ["k,source,source_angle_deg,receiver_angle_deg,re,im", "1,1,0,0,1,0", "1,,0,9,1,0"],
            "line 3: source has no number",
        ),
    ],
)
def test_a_bad_table_is_refused(tmp_path, lines, cause):
    with pytest.raises(ValueError, match=cause):
        ks.read_csv(write(tmp_path / "t", lines))


def test_a_table_that_lacks_just_its_last_rows_is_warned_of(tmp_path):
    ks.write_csv(tmp_path / "t", sample_data()[0])
    with pytest.warns(UserWarning, match="may be cut off"):
        ks.read_csv(write(tmp_path / "t", (tmp_path / "t").read_text().splitlines()[:-2]))


def test_a_table_holds_a_missing_pair_whose_noise_is_infinite(tmp_path):
    setup = ks.Setup(1, ks.PlaneWaves([0, 1]), ks.FarField([0, 1]))
    data = ks.Measurement(setup, [[1, 2], [3, np.nan]], [[1, 2], [3, np.inf]])
    ks.write_csv(tmp_path / "a.csv", data)
    (back,) = ks.read_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(back.values, data.values)
    np.testing.assert_array_equal(back.noise.ravel()[:3], [1, 2, 3])
