"""Small indexes of numbered packs, made through the public steps of a run."""

import numpy as np

from obikmer.store.arrays import array_document, chunk_path, document_path, word_bytes
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.manifest import read_manifest
from obikmer.store.packs import PackReader, PackWriter
from obikmer.store.transactions.transaction import Revision, Transaction


def write_array(store, path, words):
    store.write(chunk_path(path), word_bytes(words), durable=False)
    store.write(document_path(path), array_document(words.size), durable=False)


def write_pack(store, path, pieces):
    with PackWriter(store, path) as writer:
        for piece in pieces:
            writer.add(np.asarray(piece, np.uint64))
        return writer.close()


def task(workspace, number, done=None):
    def work():
        if done is not None:
            done.append(number)
        block = workspace.scratch_path(f"block_{number}")
        write_array(workspace.scratch, block, np.arange(3, dtype=np.uint64))
        return write_pack(workspace.store, workspace.path(f"part_{number}/numbers"), [[number]])

    return workspace.checkpoint(f"part_{number}", work)


def change(store, numbers, *, base=None, keep_old=True, done=None, **options):
    with Transaction(store, base=base, recipe=list(numbers), **options) as run:
        packs = [task(run.workspace, number, done) for number in numbers]
        old = base.packs.values() if base and keep_old else []
        return run.commit(lambda _: Revision({"numbers": list(numbers)}), [*old, *packs])


def numbers_in(store):
    cache = Cache(CacheLimits(1 << 20, 8))
    return sorted(
        int(PackReader(store, ref, cache).piece(0)[0]) for ref in read_manifest(store).packs.values()
    )


def paths_in(store):
    return {entry.path for entry in store.list()}
