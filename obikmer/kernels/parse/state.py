"""What the FASTA, FASTQ and GenBank parsers remember, and what they report.

A parser is a state machine that can stop after any byte. It reads `text[at:end]` and appends to a
page until the text runs out, the page is full or it meets a fault, and returns which it was.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numba
import numpy as np

from obikmer.kernels.jit import I64Array, U8Array

MAX_LINE = 16 << 20  # of a header, comment or annotation; sequence and quality lines have no limit

# Modes: what the next byte belongs to.
LINE_START, SEQUENCE, BEFORE_NAME, NAME, IGNORED, QUALITY_START, QUALITY, KEYWORD = range(8)

# Outcomes. Those after PAGE_FULL are faults, with `at` left on the offending byte.
OK, PAGE_FULL = range(2)
BAD_LETTER, BAD_SCORE, BINARY, LONG_LINE, PROTEIN, NO_HEADER, NO_PLUS, UNEQUAL, NO_END = range(2, 11)

# Two parsers that agree on these fields read any further text alike.
SYNTAX = (
    "mode",
    "next_mode",  # after the line being ignored
    "in_record",  # a record is begun and its "\n" is not yet written
    "line_bytes",  # of a header, comment or annotation so far
    "suspicion",  # rises with letters that only proteins have, and falls with the others
    "length",  # FASTQ: letters of this record; GenBank: letters before it
    "scores",  # FASTQ: quality scores of this record
    "shape_0",  # FASTQ: the latest quality lines, each as 256 * length + first byte
    "shape_1",
    "shape_2",
    "shape_3",
    "word",  # GenBank: the first bytes of the line
    "refers",  # GenBank: the record names others that hold its sequence
    "in_origin",  # GenBank: between ORIGIN and //
)
_POSITIONS = ("at", "end", "bytes_before", "n_letters", "n_records", "n_name_bytes")
_SETTINGS = (
    "letter_limit",  # the page takes no letter from here on
    "record_limit",  # no record begins once the letters or the names reach this
    "keep_names",
)
_TALLIES = ("records", "letters", "amino_acids", "line_feeds", "carriage_returns", "without_letters", "gaps")

STATE = np.dtype([(name, np.int64) for name in SYNTAX + _POSITIONS + _SETTINGS + _TALLIES], align=True)
State: TypeAlias = Annotated[Any, numba.from_dtype(STATE)]


class Draft(NamedTuple):
    """The page being written. Like the text, `letters` and `names` have a vector's width to spare."""

    letters: U8Array
    starts: I64Array
    names: U8Array
    name_starts: I64Array
    header_offsets: I64Array  # in the whole text, just after each >, @ or LOCUS
