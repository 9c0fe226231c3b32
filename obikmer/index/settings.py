"""The settings that users choose for an index, and their limits."""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar

from obikmer.errors import UsageError

# From the most informative to the least.
PAYLOADS = ("counts", "presence", "set")
LAYOUTS = ("dense", "mphf")
MAX_K = 63
MAX_M = 31
MAX_COUNT = 2**32 - 1
MAX_PARTITION_BITS = 16
DEFAULT_BLOCK_BITS = 3


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, or an error that names option `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise UsageError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def one_of(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise UsageError(f"{name} must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}.")
    return value


def word_sizes(k: int, m: int | None) -> tuple[int, int]:
    """The lengths of k-mers and of minimizers."""
    k = whole_number("-k", k, 11, MAX_K)
    return k, default_m("mphf", k) if m is None else whole_number("-m", m, 5, min(k - 1, MAX_M))


def default_m(layout: str, k: int, n_kmers: float = 0) -> int:
    """The length of minimizers for an index of at most about `n_kmers`.

    The luckiest of them has about 2 n / 4^m super-k-mers, which a dense index keeps to about 16.
    """
    if layout == "mphf":
        return min(11, k - 4)
    return min(15 + 2 * (n_kmers > 1e10) + 2 * (n_kmers > 1e11) + 2 * (n_kmers > 2e12), k - 4)


def layout_settings(
    layout: str | None, evidence: str, b: int | None, z: int | None, block_bits: int | None
) -> tuple[str, "Evidence"]:
    """The layout of a new index, and its evidence. Options that only `mphf` has choose it."""
    chosen = Evidence().changed(evidence, b, z, block_bits)
    option = (
        "--evidence approx" if not chosen.is_exact else "--block-bits" if block_bits is not None else None
    )
    if one_of("--layout", layout or ("mphf" if option else "dense"), LAYOUTS) == "mphf":
        return "mphf", chosen
    if option:
        raise UsageError(f"{option} needs --layout mphf: a dense index is always exact, and has no evidence.")
    return "dense", NO_EVIDENCE


def entropy_settings(theta: float, level_max: int) -> tuple[float, int]:
    if not isinstance(theta, numbers.Real) or not 0 <= theta < 1:
        raise UsageError(f"--theta must be at least 0 and less than 1, not {theta!r}.")
    return float(theta), whole_number("--level-max", level_max, 1, 10)


def abundance_bounds(min_count: int | str, max_count: int | None) -> tuple[int | str, int | None]:
    if min_count != "auto":
        min_count = whole_number("--min-count (unless it is auto)", min_count, 1, MAX_COUNT)
    if max_count is not None:
        max_count = whole_number("--max-count", max_count, 1, MAX_COUNT)
        if isinstance(min_count, int) and max_count < min_count:
            raise UsageError(
                f"--max-count {max_count} is below --min-count {min_count}: nothing would be kept."
            )
    return min_count, max_count


def chosen_partition_bits(bits: int | None) -> int | None:
    return None if bits is None else whole_number("--partition-bits", bits, 0, MAX_PARTITION_BITS)


@dataclass(frozen=True)
class Evidence:
    """How a slot shows which k-mer it holds: by its place in the unitigs, or by `b` bits of a hash."""

    KINDS: ClassVar[tuple[str, ...]] = ("exact", "approx")

    kind: str = "exact"
    b: int | None = None
    z: int = 1
    block_bits: int | None = DEFAULT_BLOCK_BITS

    @property
    def is_exact(self) -> bool:
        return self.kind == "exact"

    def changed(self, kind: str | None, b: int | None, z: int | None, block_bits: int | None) -> "Evidence":
        """These settings with those that are given."""
        if one_of("--evidence", kind or self.kind, self.KINDS) == "exact":
            if b is not None or z not in (None, 1):
                raise UsageError("-b and -z describe fingerprints: they need --evidence approx.")
            if block_bits is None:
                if self.is_exact:
                    return self
                block_bits = DEFAULT_BLOCK_BITS
            return Evidence("exact", None, 1, whole_number("--block-bits", block_bits, 0, 16))
        if block_bits is not None:
            raise UsageError("--block-bits needs --evidence exact: fingerprints have no block index.")
        b = whole_number("-b", (self.b or 8) if b is None else b, 1, 32)
        return Evidence("approx", b, whole_number("-z", self.z if z is None else z, 1, 255), None)


# That of a dense index, whose super-k-mers prove their own k-mers.
NO_EVIDENCE = Evidence(block_bits=None)
