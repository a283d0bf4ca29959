"""Runs the code of the README and the manual. As a script, it redraws their pictures."""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import PIL.Image
import scipy.io

import analyser
import kalscat as ks
from cases import b1, far_setup, incident_of, measure, ring
from kalscat._cli.main import main
from references.series import LayeredDisk

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(str(p.relative_to(ROOT)) for p in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
ROD = LayeredDisk([0.04], [0.3 + 0.1j])
MAX_COVERAGE = PIL.Image.Quantize.MAXCOVERAGE  # It keeps the rare colours of a colour bar.


class Outcome(NamedTuple):
    names: dict  # the variables that the page's code leaves
    outputs: list[tuple[str, str]]  # what a block printed, and what the page says that it prints


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def pictures(page):
    """The files that a page embeds with an alt text."""
    links = re.findall(r"!\[[^\]]+\]\(([^)]+\.png)\)", (ROOT / page).read_text("utf-8"))
    return [(ROOT / page).parent / link for link in links]


def drawn_pictures(page):
    """Those of them that its Python code names."""
    code = "".join(code for language, code in blocks(page) if language == "python")
    return [path for path in pictures(page) if f'"{path.name}"' in code]


def fresnel_files(page):
    return set(re.findall(r"\w{3,}\.exp\b", "".join(code for _, code in blocks(page))))


def write_users_files():
    """The files that the pages tell their reader to bring."""
    ks.write_csv("data.csv", [measure(b1, far_setup(k, 10, 14), 0.02, cells=70) for k in (2, 3)])
    tx, rx = ring(10, 0.5), ring(16, 0.6)
    setup = ks.Setup(60, ks.PointSources(tx), ks.PointReceivers(rx))
    scattered, incident = ROD.values(setup), incident_of(setup)
    for name, field in (("with", incident + scattered), ("without", incident)):
        ks.write_csv(f"{name}_object.csv", ks.Measurement(setup, (3 - 2j) * field.conj()))
    scipy.io.savemat("scan.mat", {"k": setup.k, "tx": tx, "rx": rx, "E": scattered.T})
    np.save("scan.npy", scattered)
    analyser.write_files()


def run(page, fresnel=None):
    """Runs a page in the working directory. `fresnel` is the folder with its measured files.

    `python` blocks and the `kalscat` commands of `sh` blocks run, `csv` blocks are read, and a
    `text` block states the output of the block before it. Other languages are only shown.
    """
    write_users_files()
    for name in fresnel_files(page):
        Path(name).symlink_to(fresnel / name)
    outcome, printed = Outcome({"__name__": "__main__"}, []), ""
    for language, code in blocks(page):
        if language == "text":
            outcome.outputs.append((printed, code))
        else:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                run_block(page, language, code, outcome.names)
            printed = output.getvalue()
    plt.close("all")
    return outcome


def run_block(page, language, code, names):
    if language == "python":
        exec(compile(code, page, "exec"), names)
    elif language == "csv":
        Path("table.csv").write_text(code)
        assert ks.read_csv("table.csv")[0].values.size == len(code.splitlines()) - 1
    elif language == "sh":
        for command in re.findall(r"^kalscat (?!.*--scheduler)(.*)", code, re.M):
            assert main(shlex.split(command, comments=True)) == 0, command


def redraw(page, fresnel):
    """Replaces a page's pictures. A palette of 256 colours keeps them small."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            run(page, fresnel)
            for path in drawn_pictures(page):
                with PIL.Image.open(path.name) as image:
                    small = image.convert("RGB").quantize(method=MAX_COVERAGE, kmeans=1)
                small.save(path, optimize=True)
                print(f"{path.relative_to(ROOT)}: {path.stat().st_size / 1000:.0f} kB")
        finally:
            os.chdir(ROOT)


def redraw_all(words):
    """Of all pages, or of those whose path holds one of the words."""
    plt.switch_backend("agg")
    folder = os.environ.get("KALSCAT_FRESNEL_DIR")
    fresnel = Path(folder).resolve() if folder else None
    for page in filter(drawn_pictures, PAGES):
        if words and not any(word in page for word in words):
            continue
        if fresnel_files(page) and not fresnel:
            print(f"{page}: skipped, since KALSCAT_FRESNEL_DIR is not set")
        else:
            redraw(page, fresnel)


if __name__ == "__main__":
    redraw_all(sys.argv[1:])
