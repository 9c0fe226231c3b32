"""Finding a key in the metadata of samples, as people type it."""

from collections.abc import Iterable, Mapping, Sequence

from obikmer.errors import UsageError

_SHOWN = 10


def values_of(
    key: str, labels: Sequence[str], metadata: Mapping[str, Mapping[str, str]], option: str
) -> list[str | None]:
    """Each sample's value of a key, whatever its case. The key `sample` gives the label."""
    tables = [
        {"sample": label} | {name.casefold(): value for name, value in metadata.get(label, {}).items()}
        for label in labels
    ]
    values = [spaced(table.get(key.strip().casefold(), "")) or None for table in tables]
    if not any(values):
        keys = some({name for table in tables for name in table})
        raise UsageError(f"{option}: no sample has that key, only {keys}. `annotate` sets metadata.")
    return values


def spaced(value: str) -> str:
    """Spreadsheets leave no-break and doubled spaces, which nobody sees."""
    return " ".join(value.split())


def some(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    shown = sorted(names)
    return ", ".join(shown[:_SHOWN]) + ", ..." * (len(shown) > _SHOWN)
