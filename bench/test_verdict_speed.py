"""What the checks add to a run on sound data, where the medium touches the grid's edge."""

import functools
from unittest import mock

import pytest

import kalscat as ks
from cases import error
from kalscat._diagnostics.findings.review import Verdict
from kalscat._drivers.inversion import _Call
from live_cases import stream


@pytest.mark.parametrize("checked", [False, True])
def test_stream(timed, checked):
    data, grid, truth = stream()
    examine = _Call.examine if checked else lambda _: Verdict(True, {})
    run = functools.partial(ks.flm, data, grid, real=True)
    with mock.patch.object(_Call, "examine", examine):
        result = timed("verdict", "with checks" if checked else "fit alone", run, 3, not checked)
    timed.notes["error"] = error(result.q, truth)
    assert result.success
