"""False-positive rates of approximate evidence, and the fingerprint that a wanted rate needs."""

import math
from typing import Any

from obikmer.errors import UsageError

_MOST_BITS = 32
# 2^-bz is seldom typed in full: a rate this close to the one asked for meets it.
_SLACK = 1e-9


def estimate_evidence(
    *,
    b: int | None = None,
    z: int | None = None,
    fp: float | None = None,
    k: int = 31,
    read_length: int = 150,
    layers: int = 1,
) -> dict[str, Any]:
    """From two of `b`, `z` and `fp`, the third and the false-positive rates of approximate evidence.

    A derived `b` or `z` is the least that meets `fp`. With fewer than two, `z` is 1 and then `b` is 8.

    Args:
        b: The bits of a fingerprint.
        z: The consecutive k-mers that make a window.
        fp: The wanted rate of false windows.
        k: The length of k-mers.
        read_length: The length of a query.
        layers: How many layers a query probes.

    Returns:
        The settings, and the rates for foreign sequence: `fp_kmer`, to which each layer adds its share,
        `fp_window`, and `fp_read`, an upper bound on the chance of any false window in a read.

    Example:
        >>> obikmer.estimate_evidence(b=8, fp=1e-6)["z"]
        3
    """
    _check("-b", b, 1, _MOST_BITS)
    _check("-z", z, 1, 255)
    _check("-k", k, 11, 63)
    _check("--read-length", read_length, 1)
    _check("--layers", layers, 1)
    if fp is not None:
        if b is not None and z is not None:
            raise UsageError("Give two of -b, -z and --fp: they decide the third.")
        if not 0 < fp < 1:
            raise UsageError(f"--fp must be above 0 and below 1, not {fp}.")
        if b is None:
            b = _least_bits(z or 1, fp, layers)
        else:
            z = _least_window(b, fp, layers)
    b, z = b or 8, z or 1
    per_kmer = _any_of(layers, 2.0**-b)
    windows = max(0, read_length - (k + z - 1) + 1)
    return {
        "b": b,
        "z": z,
        "k": k,
        "effective_k": k + z - 1,
        "layers": layers,
        "read_length": read_length,
        "fp_kmer": per_kmer,
        "fp_window": per_kmer**z,
        "fp_read": _any_of(windows, per_kmer**z),
    }


def _check(option: str, value: int | None, least: int, most: int = 10**9) -> None:
    if value is not None and not (least <= value <= most and value == int(value)):
        raise UsageError(f"{option} must be a whole number from {least} to {most:,}, not {value}.")


def _any_of(trials: int, chance: float) -> float:
    """The chance of at least one success, without losing small ones to rounding."""
    if trials <= 1 or chance == 1:
        return chance if trials else 0.0
    return -math.expm1(trials * math.log1p(-chance))


def _least_bits(z: int, fp: float, layers: int) -> int:
    for b in range(1, _MOST_BITS + 1):
        if _any_of(layers, 2.0**-b) ** z <= fp * (1 + _SLACK):
            return b
    raise UsageError(f"--fp {fp:g} with -z {z} needs more than {_MOST_BITS} bits a k-mer. Raise -z.")


def _least_window(b: int, fp: float, layers: int) -> int:
    per_kmer = _any_of(layers, 2.0**-b)
    if per_kmer == 1:
        raise UsageError(f"With -b {b}, one of the {layers} layers matches every k-mer. Raise -b.")
    return max(1, math.ceil(math.log(fp) / math.log(per_kmer) - _SLACK))
