"""Numbers in metadata, as people type them: 1,234.5 or 1 234,5 or 12% or 1e-3."""

import math
import re
import unicodedata
from collections.abc import Mapping

from obikmer.errors import UsageError

_MISSING = re.compile(r"(?i)#?n/?a|n\.a\.?|nan|null|<na>")
# These also stand for a missing number, but could be the name of a group.
_NO_NUMBER = re.compile(
    r"(?i)none|missing|unknown|n\.?d\.?|not (applicable|collected|provided)|[-\u2013\u2014.?]"
)
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{grouping} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    number = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]? ?(?:{number})(?:[eE][+-]?\d+)?", re.ASCII)


_BY_DECIMAL_MARK = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: str) -> bool:
    """Whether a value is one of the usual ways to write that there is none."""
    return bool(_MISSING.fullmatch(text))


def is_missing_number(text: str) -> bool:
    return is_missing(text) or bool(_NO_NUMBER.fullmatch(text))


def readings(text: str) -> dict[str, float]:
    """The number that a text is with a decimal point, and with a decimal comma, where it is one."""
    # Superscripts and fractions must not turn into digits, so only wide forms are normalised.
    plain = "".join(unicodedata.normalize("NFKC", c) if "\uff00" < c < "\uff5f" else c for c in text)
    plain = plain.translate(_PLAIN_SIGNS).removeprefix("'").removesuffix("%").strip()
    numbers = {
        mark: float(re.sub(rf"[^\deE+{mark}-]", "", plain).replace(",", "."))
        for mark, pattern in _BY_DECIMAL_MARK.items()
        if pattern.fullmatch(plain)
    }
    return {mark: number for mark, number in numbers.items() if math.isfinite(number)}


def read_numbers(texts: Mapping[str, str], option: str, advice: str = "") -> dict[str, float]:
    """Each sample's number. The other values of the column tell what the mark in 1,234 or 1.234 means."""
    found = {label: readings(text) for label, text in texts.items()}
    marks = {mark for one in found.values() if len(one) == 1 for mark in one}
    percent = next((text for text in texts.values() if text.endswith("%")), None)
    numbers = {}
    for label, one in found.items():
        whose = f"{option}: the sample {label} has {texts[label]!r}"
        if not one:
            raise UsageError(f"{whose}, which is not a number. `annotate` changes metadata.{advice}")
        if len(set(one.values())) > 1:
            if len(marks) > 1 or (not marks and "," in texts[label]):
                raise UsageError(
                    f"{whose}, which could be {one['.']:g} or {one[',']:g}. Write the column with decimal "
                    "points and nothing between the thousands, and `annotate` again."
                )
            one = {mark: one[mark] for mark in marks or "."}
        numbers[label] = next(iter(one.values()))
        if percent and numbers[label] and not texts[label].endswith("%"):
            raise UsageError(f"{whose}, but another has {percent!r}. Give all of them a % sign, or none.")
    return numbers
