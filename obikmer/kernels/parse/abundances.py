"""Read the abundance that the header of a FASTA or FASTQ record gives."""

from obikmer.kernels.jit import F64Array, I64View, U8Array, U8View, i64, inline, kernel, routine, u8, u64
from obikmer.kernels.parse.steps import is_line_end, is_mark, is_space

# Each tag as one number, with its last byte lowest. `KC:i:` is a sum over the k-mers, and the others a mean.
_LOGAN, _BCALM, _SUM, _SIZE = (int.from_bytes(tag, "big") for tag in (b"ka:f:", b"km:f:", b"KC:i:", b"size="))
_FASTA, _FASTQ, _SEMICOLON, _ZERO, _POINT, _EXPONENT, _PLUS, _MINUS = b">@;0.e+-"
NO_ABUNDANCE = -1.0


@kernel
def read_abundances(text: U8View, starts: I64View, amounts: F64Array, is_sum: U8Array) -> None:
    """Write the amount of each record of `text`, or NO_ABUNDANCE. A mean is preferred to a sum."""
    for record in range(amounts.size):
        start, end = _header(text[: starts[record + 1]], starts[record])
        header = text[start:end]
        amounts[record], is_sum[record], latest = NO_ABUNDANCE, 0, u64(0)
        for at in range(header.size):
            latest = latest << u64(8) | u64(header[at])
            tag, before = i64(latest & u64(2**40 - 1)), i64(u8(latest >> u64(40)))
            is_field = is_space(before) & ((tag == _LOGAN) | (tag == _BCALM) | (tag == _SUM))
            is_tag = is_field | ((tag == _SIZE) & (before == _SEMICOLON))
            amount = _number(header, at + 1) if is_tag else NO_ABUNDANCE
            if amount >= 0:
                amounts[record], is_sum[record] = amount, tag == _SUM
                if tag != _SUM:
                    break


@routine
def _header(text: U8View, start: int) -> tuple[int, int]:
    """The first line that starts with > or @. Comments and blank lines may precede a file's first record."""
    while True:
        while start < text.size and (is_space(i64(text[start])) or is_mark(i64(text[start]))):
            start += 1
        end = start
        while end < text.size and not is_line_end(i64(text[end])):
            end += 1
        if start == end or text[start] == _FASTA or text[start] == _FASTQ:
            return start, end
        start = end


@inline
def _byte(text: U8View, at: int) -> int:
    """A semicolon stands for the end."""
    return i64(text[at]) if at < text.size else _SEMICOLON


@inline
def _digits(text: U8View, at: int, value: float) -> tuple[int, float]:
    """Append the digits from `at` on to `value`. Return their end, and the new value."""
    while 0 <= _byte(text, at) - _ZERO <= 9:
        at, value = at + 1, 10 * value + (_byte(text, at) - _ZERO)
    return at, value


@routine
def _number(text: U8View, start: int) -> float:
    """A number such as 3, 2.5 or 1.2e+06 that ends at white space or a semicolon; or else NO_ABUNDANCE."""
    at, value = _digits(text, start, 0.0)
    is_sound, power = at > start, 0.0
    if _byte(text, at) == _POINT:
        end, value = _digits(text, at + 1, value)
        at, power = end, float(at + 1 - end)
    if _byte(text, at) | 0x20 == _EXPONENT:
        sign = _byte(text, at + 1)
        first = at + 1 + i64((sign == _PLUS) | (sign == _MINUS))
        at, exponent = _digits(text, first, 0.0)
        is_sound, power = is_sound and at > first, power + (-exponent if sign == _MINUS else exponent)
    if not (is_sound and (is_space(_byte(text, at)) or _byte(text, at) == _SEMICOLON)):
        return NO_ABUNDANCE
    return value * 10.0**power if power >= 0 else value / 10.0**-power
