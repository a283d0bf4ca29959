"""What the bridges to other frameworks share."""

import contextlib
from collections.abc import Iterator

NO_SECOND_DERIVATIVE = (
    "kalscat has no second derivatives: take the first at a medium that is held constant, with "
    "detach or stop_gradient, which gives Gauss-Newton's approximation"
)


@contextlib.contextmanager
def needed(extra: str) -> Iterator[None]:
    """Round the import of a framework."""
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f'kalscat.{extra} needs {error.name}: pip install "kalscat[{extra}]"'
        raise ModuleNotFoundError(advice, name=error.name) from error
