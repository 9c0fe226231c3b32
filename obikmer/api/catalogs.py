"""The catalog of a new index, from the options that `build` and its estimate share."""

from dataclasses import replace

from obikmer.index import settings
from obikmer.index.catalog import Catalog
from obikmer.index.reader import Spectrum


def new_catalog(
    sizes: tuple[int, int | None],
    entropy: tuple[float, int],
    bounds: tuple[int | str, int | None],
    payload: str,
    layout: tuple[str | None, str, int | None, int | None, int | None],
) -> Catalog:
    """Check the options, which come as the functions of `settings` take them."""
    name, evidence = settings.layout_settings(*layout)
    return Catalog(
        *settings.word_sizes(*sizes),
        *settings.entropy_settings(*entropy),
        settings.one_of("--payload", payload, settings.PAYLOADS),
        *settings.abundance_bounds(*bounds),
        evidence,
        layout=name,
    )


def with_default_m(catalog: Catalog, bases: int, histogram: Spectrum | None) -> Catalog:
    """A compressed file's bases are a guess, and a pipe's unknown. Any m gives the same answers."""
    most_kmers = bases if histogram is None else int(histogram.kmers.sum())
    return replace(catalog, m=settings.default_m(catalog.layout, catalog.k, most_kmers))
