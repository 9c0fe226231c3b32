"""Sequences that are given as text, in place of a file."""

import re
from collections.abc import Mapping
from typing import Any

from obikmer.errors import InputError

_NOT_A_LETTER = re.compile(rb"[^A-Za-z.*?~-]")
_NOT_IN_AN_ID = re.compile("[\t\n\r\ud800-\udfff]")
_WHITE_SPACE = b" \t\n\r\v\f"
# A third of a protein's letters are among these, which are no codes of nucleotides.
_AMINO_ACIDS = b"EFILPQefilpq"


def checked_records(sequences: Mapping[Any, Any]) -> list[tuple[bytes, bytes]]:
    """The id and the letters of each, by the rules of a FASTA file. Biopython's records will do too."""
    return [(_id_of(str(name)), _letters_of(str(name), letters)) for name, letters in sequences.items()]


def _id_of(name: str) -> bytes:
    if fault := _NOT_IN_AN_ID.search(name):
        raise InputError(f"The id {name[:100]!r} cannot be used: it has the character {fault[0]!r}.")
    return name.encode()


def _letters_of(name: str, given: Any) -> bytes:
    given, where = getattr(given, "seq", given), f"The sequence {name[:100]!r}"
    if not isinstance(given, str | bytearray) and not hasattr(given, "__bytes__"):
        raise InputError(f"{where} must be text, not {type(given).__name__}.")
    text = given.encode("utf-8", "surrogatepass") if isinstance(given, str) else bytes(given)
    letters = text.translate(None, _WHITE_SPACE)
    if fault := _NOT_A_LETTER.search(letters):
        shown = letters[fault.start() :][:4].decode("utf-8", "replace")[0]
        hint = " Give the letters alone, without a header." if shown in ">@" else ""
        raise InputError(f"{where} has {shown!r}, which cannot be in a sequence.{hint}")
    if len(letters) - len(letters.translate(None, _AMINO_ACIDS)) > max(2, len(letters) // 6):
        raise InputError(f"{where} looks like a protein, and only DNA and RNA can be searched.")
    return letters
