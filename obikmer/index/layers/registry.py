"""The layouts that exist. A command imports the kernels of only those that it meets."""

from obikmer.index.catalog import Catalog
from obikmer.index.layers.interface import Layout, Scanner
from obikmer.index.layers.searcher import Searcher
from obikmer.index.reader import IndexReader


def layout_of(catalog: Catalog) -> Layout:
    if catalog.layout == "dense":
        from obikmer.index.layers.dense.layout import DenseLayout

        return DenseLayout()
    from obikmer.index.layers.mphf.layout import MphfLayout

    return MphfLayout()


def scanner_of(reader: IndexReader) -> Scanner:
    return layout_of(reader.catalog).scanner(reader)


def searcher_of(reader: IndexReader) -> Searcher:
    return layout_of(reader.catalog).searcher(reader)
