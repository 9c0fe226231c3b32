"""What a file's name says: a mate number, that its reads are orphans, a lane or a chunk."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from obikmer.seqio.conventions import NANOPORE_CHUNK

SEPARATORS = "._- "
# These are mates by name alone.
CLASSIC_MATE = re.compile(r"(?P<sample>.+)_(?P<r>R)?(?P<number>[12])(?(r)(?P<chunk>_001)?)", re.DOTALL)
INDEX_READS = re.compile(r"(?P<sample>.+)[._-]I[12](_\d{3})?", re.DOTALL)

_DIRECTIONS = [("forward", "reverse"), ("fwd", "rev"), ("fw", "rv"), ("left", "right"), ("f", "r")]
_DIRECTION = {word: (pair[0], n) for pair in _DIRECTIONS for n, word in enumerate(pair, 1)}
_MATE = re.compile(
    r"(?P<marker>(?<![A-Za-z])(?i:r|read|mate|pair|end|pe|fq)|(?<=[a-z])R|(?<=_)f(?=1))?"
    r"(?<!\d)(?P<digit>(?:(?<=[._-])0)?[1-9])(?!\d)"
    rf"|(?<![^._\- ])(?P<word>(?i:{'|'.join(_DIRECTION)}))(?![^._\- ])"
)
_APART = re.compile(r"(?<![^._\- ])\d[PU]?(?![^._\- ])")
_LONE_LETTER = re.compile(r"(?<![^._\- ])[A-Za-z]")

_ORPHAN = re.compile(
    r"(?<![^._\- ])((?i:unpair(ed)?|unmat(ch)?ed|orphan(s|ed)?|single(s|tons?)?|se|rem)[12]?"
    r"|R?[12]?U[12]?|R?[12]un|R?0)"
    r"(?![^._\- ])"
)
_PLAINLY_ORPHAN = re.compile(r"un|orphan|single[st]|R?[12]U", re.IGNORECASE)
_PAIRED = re.compile(r"[._\- ](pair(ed)?|mat(ch)?ed|pe)\Z", re.IGNORECASE)
# Words that tell the files of one sample apart, and never two samples.
_FILLER = re.compile(
    rf"r?[12]|001|{'|'.join(_DIRECTION)}|reads?|trim(med)?|clean(ed)?|filt(ered)?|val|qc|fastq|fq",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^._\- ]+")

_PART = re.compile(r"[._-](L0\d\d?|(?i:lane|part|chunk|split)[._-]?\d+)(?![^._-])|\A\d{4}\.")
_SHORT_LANE = re.compile(r"[._-]L[1-8](?![^._-])")
_FIRST_NUMBER = re.compile(r"\A[._-]\d+(?![^._-])")
_LAST_NUMBER = re.compile(r"(?<=.)[._-](\d+)\Z", re.DOTALL)


class Clarity(enum.IntEnum):
    """How plainly a part of a name is a mate number. The clearest sorts first."""

    MARKED = 0  # gut.R1, gut_forward
    BARE = 1  # gut.1
    ATTACHED = 2  # gut1, gut_P1, gut_01


class MateNumber(NamedTuple):
    """One way to read a name as `before`, a mate number and `after`. Mates have the same `pattern`."""

    clarity: Clarity
    pattern: str
    number: int
    before: str
    after: str


def mate_numbers(stem: str) -> list[MateNumber]:
    """Each way to find a mate number in a name, the most likely first."""
    tokens = [token for match in _MATE.finditer(stem) if (token := _token(stem, match))]
    marked = next((i for i, token in enumerate(tokens) if token.clarity == Clarity.MARKED), 0)
    ways = []
    # In s_1_R2, the number before the marked one is the sample's.
    for i in reversed(range(marked, len(tokens))):
        first = tokens[i]
        head, before = stem[: first.start] + first.mask, stem[: first.start].rstrip(SEPARATORS)
        after = stem[first.stop :]
        ways.append(MateNumber(first.clarity, head + after, first.number, before, after))
        for second in tokens[i + 1 :]:
            if second.number == first.number:  # as in gut_R1_val_1
                between, end = stem[first.stop : second.start], stem[second.stop :]
                pattern = head + between + second.mask + end
                after = between.rstrip(SEPARATORS) + end
                ways.append(MateNumber(first.clarity, pattern, first.number, before, after))
    return sorted(ways, key=lambda way: way.clarity)


class _Token(NamedTuple):
    clarity: Clarity
    start: int
    stop: int
    mask: str
    number: int


def _token(stem: str, match: re.Match[str]) -> _Token | None:
    start, stop = match.span()
    if word := match["word"]:
        family, number = _DIRECTION[word.lower()]
        return _Token(Clarity.MARKED if len(word) > 1 else Clarity.BARE, start, stop, f"/{family}/", number)
    if marker := match["marker"]:
        mask = "r/" if marker == "f" else f"{marker}/"  # the Genome Sequence Archive has f1 and r2
        return _Token(Clarity.MARKED, start, stop, mask, int(match["digit"]))
    if _APART.match(stem, start):
        return _Token(Clarity.BARE, start, stop, "/", int(match["digit"]))
    letter = _LONE_LETTER.search(stem, max(start - 1, 0), start)
    if letter and letter[0] == "I":
        return None
    start = letter.start() if letter and letter.start() else start
    return _Token(Clarity.ATTACHED, start, stop, f"{stem[start : stop - 1]}/", int(match["digit"]))


def labels_of_pairs(stem: str) -> Iterator[tuple[str, set[str]]]:
    """If a name says that its reads are orphans: labels that their pairs may have, and its further words."""
    for match in _ORPHAN.finditer(stem):
        further = {word for word in words(stem[match.end() :]) if not _FILLER.fullmatch(word)}
        for word in reversed(list(_WORD.finditer(stem, 0, match.start()))):
            yield stem[: word.end()], further
            if not _FILLER.fullmatch(word[0]):
                further = further | {word[0]}


def says_orphans(stem: str) -> bool:
    """Whether a name says so even with no pairs beside it, as day_0, gut_SE and single_cell do not."""
    return any(_PLAINLY_ORPHAN.match(match[0]) for match in _ORPHAN.finditer(stem))


def index_as_first_read(stem: str) -> str:
    """The name of the file R1, for that of the index reads I1 or I2. Any other name stays as it is."""
    return re.sub(r"(?s)(.*[._-])I[12](?![^._-])", r"\1R1", stem)


def as_paired(stem: str) -> str:
    """The name that Trimmomatic's users give the pairs, for the name that they give the orphans."""
    return re.sub("un(?=paired)", "", stem, flags=re.IGNORECASE)


def without_paired(label: str) -> str:
    return _PAIRED.sub("", label)


def words(text: str) -> list[str]:
    return _WORD.findall(text)


class LibraryPart(NamedTuple):
    """A name without its lane and chunk numbers, which are `parts`."""

    before: str
    after: str
    parts: tuple[str, ...]
    is_sure: bool  # worm_L1 may be a larval stage, and mouse_001 a mouse
    number: str = ""  # a last number that only the other names can show to be a chunk's


def library_part(before: str, after: str | None) -> LibraryPart | None:
    """For a name cut at its mate number, or whole with `after` None. None if it has no lane or chunk."""
    if after is None and (chunk := NANOPORE_CHUNK.fullmatch(before)):
        return LibraryPart(chunk["library"], "", (before[chunk.end("library") :],), True)
    parts: list[str] = []

    def without(pattern: re.Pattern[str], text: str) -> str:
        parts.extend(match[0] for match in pattern.finditer(text))
        return pattern.sub("", text) if parts else text

    before, rest = without(_PART, before), without(_FIRST_NUMBER, without(_PART, after or ""))
    n_sure = len(parts)
    before, rest = without(_SHORT_LANE, before), without(_SHORT_LANE, rest)
    is_sure, number = len(parts) == n_sure, ""
    if after is None and (last := _LAST_NUMBER.search(before)) and (len(last[1]) > 2 or not parts):
        before, number, is_sure = before[: last.start()], "" if parts else last[1], is_sure and bool(parts)
        parts.append(last[0])
    return LibraryPart(before, rest, tuple(parts), is_sure, number) if parts and before else None
