"""Calls that must give a FitWarning."""

import pytest

import kalscat as ks


def warned(call, *arguments, **options):
    with pytest.warns(ks.FitWarning):
        return call(*arguments, **options)
