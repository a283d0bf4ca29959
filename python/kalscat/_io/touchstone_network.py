"""The scattering matrices that a Touchstone file holds, in any of its layouts and parameters."""

from typing import NamedTuple

import numpy as np

from .._support import Array, ComplexArray, RealArray
from .text import TextFile
from .touchstone_syntax import Numbers, Options, Sections, read_sections

_NOISE_COLUMNS = 5
_WORK_PER_NUMBER = 100  # bytes, for the copies of a matrix that is given as a triangle
# No analyser measures -200 dB, and no antenna passes all of a wave on. Those values, and anything
# lower, are what they write for a pair that was skipped. The margin is for rounding.
_NOTHING, _ALL = 1.01e-10, 1
# Whether each port's input is its current (1) or its voltage (-1).
_INPUTS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}


class Network(NamedTuple):
    frequencies: RealArray  # in hertz, in the file's order
    matrices: ComplexArray  # S[frequency, receiver, sender], with NaN for skipped pairs
    impedances: list[tuple[complex, ...]]  # [frequency][port], in ohms


def read_network(file: TextFile, named_ports: int | None) -> Network:
    """`named_ports` is what the file's name says, which only version 1 depends on."""
    sections, numbers = read_sections(file)
    options, second = sections.options, "version" in sections.keywords
    if options is None or not len(numbers.lines):
        raise file.error("the file holds no data, or it is cut off")
    ports = _count(sections, "number of ports") or named_ports
    if not ports:
        raise file.error(
            "the name must end in .sNp, with N the number of ports, unless the file has the "
            "keyword [Number of Ports]"
        )
    file.reserve(_WORK_PER_NUMBER * len(numbers.values), remedy="save fewer frequencies")
    shape = _choice(sections, "matrix format", "full", "lower", "upper")
    entries = ports**2 if shape == "full" else ports * (ports + 1) // 2
    if ports == 2 and not second:
        numbers = _without_noise(numbers, 1 + 2 * entries)
    records = _records(file, numbers, 1 + 2 * entries, ports)
    if second:
        _check_whole(sections, len(records))
    matrices = _matrices(sections, _complex(file, records, options), ports, shape)
    impedances = _impedances(sections, options, ports)
    order = _single_ended_order(sections, ports)
    matrices = matrices[:, order[:, None], order]
    if options.parameter == "s":
        matrices[matrices == _ALL] = np.nan
    else:  # Version 1 holds values that are already divided by the reference.
        scales = np.real(impedances) if second else np.ones(ports)
        matrices = _scattering(file, matrices, options.parameter, scales)
    matrices[np.abs(matrices) < _NOTHING] = np.nan
    by_frequency = _commented(sections, len(records), ports) or [impedances] * len(records)
    return Network(records[:, 0] * options.hertz, matrices, by_frequency)


def _count(sections: Sections, name: str) -> int | None:
    if (keyword := sections.keywords.get(name)) is None:
        return None
    text = " ".join(keyword.arguments)
    if not text.isdecimal() or not 0 < float(text) < 2**31:
        raise sections.file.error(f"the {name} is {text!r}, which is no count", keyword.line)
    return int(text)


def _choice(sections: Sections, name: str, *choices: str) -> str:
    """The first is the default."""
    if (keyword := sections.keywords.get(name)) is None:
        return choices[0]
    if (text := " ".join(keyword.arguments)) not in choices:
        raise sections.file.error(
            f"the {name} is {text!r}, but must be {' or '.join(choices)}", keyword.line
        )
    return text


def _without_noise(numbers: Numbers, length: int) -> Numbers:
    """A two-port's noise follows its sweep, from a lower frequency on and in shorter lines.

    The specification goes by the frequency alone, which would cut a falling sweep short.
    """
    values, lines, counts = numbers
    kept = 1 + int(np.flatnonzero(counts != _NOISE_COLUMNS).max(initial=-1))
    end = int(counts[:kept].sum())
    if 0 < end < len(values) and end % length == 0 and values[end] <= values[:end:length].max():
        return Numbers(values[:end], lines[:kept], counts[:kept])
    return numbers


def _records(file: TextFile, numbers: Numbers, length: int, ports: int) -> RealArray:
    """A row for each frequency, which must start a line."""
    values, lines, counts = numbers
    ends = np.cumsum(counts)
    astride = np.flatnonzero((ends - counts) // length != (ends - 1) // length)
    if len(astride) or len(values) % length:
        raise file.error(
            "the file is damaged or cut off, or it or its name gives the wrong number of ports: "
            f"with {ports}, each frequency has {length} numbers",
            int(lines[astride[0] if len(astride) else -1]),
        )
    return values.reshape(-1, length)


def _check_whole(sections: Sections, found: int) -> None:
    stated = _count(sections, "number of frequencies")
    if stated is None and "end" not in sections.keywords:
        sections.file.warn("the file may be cut off: it has no [Number of Frequencies] or [End]")
    elif stated not in (None, found):
        raise sections.file.error(
            f"the file is cut off or damaged: it states {stated} frequencies, but holds {found}"
        )


def _complex(file: TextFile, records: RealArray, options: Options) -> ComplexArray:
    first, second = records[:, 1::2], records[:, 2::2]
    with np.errstate(over="ignore"):
        first = 10 ** (first / 20) if options.form == "db" else first
        frequencies = records[:, 0] * options.hertz
    sound = np.isfinite(frequencies) & (frequencies >= 0)
    if np.isinf(first).any() or np.isinf(second).any() or not sound.all():
        raise file.error("the file is damaged: it has an infinite value or a negative frequency")
    if options.form == "ma" and np.any(first < 0):
        raise file.error("a magnitude is negative: the line of options may lack RI or DB")
    if options.form == "ri":
        return np.asarray(first + 1j * second)
    # Checkpoints know their data by every bit, so the order of these operations must stay.
    return np.asarray(first * np.exp(1j * second * np.pi / 180))


def _matrices(sections: Sections, entries: ComplexArray, ports: int, shape: str) -> ComplexArray:
    by_column = _choice(sections, "two port data order", "21_12", "12_21") == "21_12"
    if shape == "full":
        matrices = entries.reshape(-1, ports, ports)
        return matrices.transpose(0, 2, 1) if ports == 2 and by_column else matrices
    rows, columns = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
    matrices = np.empty((len(entries), ports, ports), np.complex128)
    matrices[:, rows, columns] = matrices[:, columns, rows] = entries
    return matrices


def _impedances(sections: Sections, options: Options, ports: int) -> tuple[complex, ...]:
    keyword = sections.keywords.get("reference")
    found = options.resistances
    if keyword:
        found = sections.resistances(keyword.arguments, keyword.line) or found
    if len(found) not in (1, ports):
        raise sections.file.error(f"there are {len(found)} reference impedances for {ports} ports")
    return found * (ports // len(found))


def _commented(sections: Sections, frequencies: int, ports: int) -> list[tuple[complex, ...]]:
    """The impedances that comments give, unless the line of options has one."""
    rows = sections.port_impedances
    if sections.states_impedance or [len(row) for row in rows] != [2 * ports] * frequencies:
        return []
    return [tuple(map(complex, row[::2], row[1::2])) for row in rows]


def _single_ended_order(sections: Sections, ports: int) -> Array:
    """The row of each port."""
    keyword = sections.keywords.get("mixed mode order")
    names = [f"s{port + 1}" for port in range(ports)]
    if keyword and sorted(keyword.arguments) == sorted(names):
        return np.array([keyword.arguments.index(name) for name in names])
    if line := keyword.line if keyword else sections.names_common_modes:
        raise sections.file.error(
            "the file holds mixed-mode parameters, whose rows are the modes of pairs of ports, "
            "but each row must be one antenna: save single-ended S-parameters",
            line,
        )
    return np.arange(ports)


def _scattering(
    file: TextFile, matrices: ComplexArray, parameter: str, ohms: RealArray
) -> ComplexArray:
    """With waves a and b, a port's input is a - sb and its output a + sb, where s is its sign."""
    if len(_INPUTS[parameter]) not in (1, len(ohms)):
        raise file.error(f"{parameter.upper()} parameters are for two ports, not {len(ohms)}")
    signs, one = np.resize(_INPUTS[parameter], len(ohms)), np.eye(len(ohms))
    scaled = matrices / np.sqrt(np.outer(ohms**signs, ohms**signs))
    try:
        return np.asarray(signs[:, None] * np.linalg.solve(scaled + one, scaled - one))
    except np.linalg.LinAlgError:
        raise file.error(f"these {parameter.upper()} parameters have no S-parameters") from None
