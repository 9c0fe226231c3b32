"""`freeze`: a commit that records the digest, after which every command refuses to change the index."""

import logging

from obikmer.index import history
from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.pipeline.digest import content_sums, digest_of
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.manifest import FrozenMark, Manifest
from obikmer.store.transactions import frozen
from obikmer.store.transactions.garbage import Spare
from obikmer.store.transactions.transaction import Revision, Transaction

log = logging.getLogger(__name__)


def freeze(reader: IndexReader, options: ComputeOptions) -> IndexReader:
    """An index that is frozen already stays as it is."""
    store = reader.store
    if mark := reader.manifest.frozen:
        log.info("The index has been frozen since %s.", mark.time)
        # The command that froze it may have been stopped before this.
        if frozen.read_copy(store) is None:
            frozen.write_copy(store, mark)
        return reader

    def revise(latest: Manifest | None) -> Revision:
        assert latest is not None
        catalog = Catalog.from_json(latest.content, store.name)
        mark = FrozenMark(digest_of(catalog, sums), history.now())
        return Revision(latest.content, history.new_entry("freeze", catalog, {}), frozen=mark)

    with Transaction(store, base=reader.manifest, recipe=None) as transaction:
        sums = content_sums(reader, options)
        manifest = transaction.commit(revise, reader.manifest.stored, spare=Spare.RUNNING)
    assert manifest.frozen is not None
    frozen.write_copy(store, manifest.frozen)
    return IndexReader(store, manifest)


def thaw(reader: IndexReader) -> IndexReader:
    """Undo `freeze`."""
    store = reader.store
    if reader.manifest.frozen is None:
        if frozen.read_copy(store) is None:
            log.info("The index is not frozen.")
        else:
            frozen.delete_copy(store)
        return reader

    def revise(latest: Manifest | None) -> Revision:
        assert latest is not None
        catalog = Catalog.from_json(latest.content, store.name)
        return Revision(latest.content, history.new_entry("freeze --undo", catalog, {}))

    with Transaction(store, base=reader.manifest, recipe=None, thaws=True) as transaction:
        frozen.delete_copy(store)
        return IndexReader(store, transaction.commit(revise, reader.manifest.stored))
