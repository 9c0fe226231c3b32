"""Inputs and indexes on a real FTP server that has links, few places, and no MLSD."""

import gzip
import itertools
import logging
import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.filesystems import AbstractedFS
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

from obikmer.errors import InputError, StoreError
from obikmer.remote import retries
from obikmer.remote.ftp import sessions
from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.streams import read
from obikmer.store.store import open_store
from tests import oracle
from tests.seqio.reading import K, count_whole, dna, fasta, source_of
from tests.store.samples import change, numbers_in

TEXT = fasta([dna(3000)]).encode()


class Breaking:
    """A file of which only `size` more bytes can be read, before `end` is called."""

    def __init__(self, file, size, end):
        self._file, self._size, self._end = file, size, end

    def __getattr__(self, name):
        return getattr(self._file, name)

    def read(self, _):
        data, self._size = self._file.read(self._size), 0
        return data or self._end()


@pytest.fixture
def ftp(tmp_path, monkeypatch):
    """Serves `tmp_path`. `.breaks` says how each of the next transfers ends early."""
    monkeypatch.setattr(retries, "PAUSES", (0.01,) * 3)
    monkeypatch.setattr(sessions, "_sessions", {})
    monkeypatch.setattr(logging.getLogger("pyftpdlib"), "handlers", [logging.NullHandler()])

    class Files(AbstractedFS):
        def open(self, name, mode):
            file = super().open(name, mode)
            return Breaking(file, 1000, server.breaks.pop(0)) if server.breaks else file

        def getsize(self, path):
            return os.lstat(path).st_size if server.sizes_links else super().getsize(path)

    class Session(FTPHandler):
        authorizer, abstracted_fs = DummyAuthorizer(), Files
        use_sendfile, auth_failed_timeout = False, 0

        def pre_process_command(self, line, command, argument):
            server.commands[command] += 1
            if command in server.unknown:
                return self.respond("500 Unknown command.")
            return super().pre_process_command(line, command, argument)

    Session.authorizer.add_anonymous(str(tmp_path))
    Session.authorizer.add_user("me", "p@ss", str(tmp_path), perm="elrdmw")
    server = FTPServer(("127.0.0.1", 0), Session, IOLoop())
    server.url = f"ftp://127.0.0.1:{server.address[1]}"
    server.commands, server.unknown = Counter(), {"MLSD", "MLST"}
    server.breaks, server.sizes_links = [], False
    stop = threading.Event()

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve)
    thread.start()
    yield server
    stop.set()
    thread.join()


def content_of(source):
    with source.open() as stream:
        return read(stream, 1 << 24)


@pytest.mark.parametrize("quirk", ["none", "SIZE gives the link's", "no SIZE or MDTM"])
def test_a_link_is_read_to_its_end(ftp, tmp_path, quirk):
    ftp.sizes_links = quirk == "SIZE gives the link's"
    ftp.unknown |= {"SIZE", "MDTM"} if quirk == "no SIZE or MDTM" else set()
    (tmp_path / "real").write_bytes(TEXT)
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "a b.fa").symlink_to("../real")
    assert count_whole(f"{ftp.url}/links/a b.fa") == oracle.count([dna(3000)], K)
    assert [content_of(source) for source in gather_sources(f"{ftp.url}/links")] == [TEXT]


def fail():
    raise OSError(5, "Input/output error")


@pytest.mark.parametrize("knows_rest", [True, False])
def test_a_transfer_that_breaks_goes_on(ftp, tmp_path, knows_rest):
    ftp.unknown |= set() if knows_rest else {"REST"}
    (tmp_path / "a.fa").write_bytes(TEXT)
    source = source_of(f"{ftp.url}/a.fa")
    ftp.breaks = [fail, bytes]  # With an error, and then as if all were well.
    assert content_of(source) == TEXT
    assert ftp.commands["RETR"] == 3


def test_a_file_is_known_again_until_it_changes(ftp, tmp_path):
    (tmp_path / "a.fa").write_bytes(TEXT)
    os.utime(tmp_path / "a.fa", (0, 10**9))
    source = source_of(f"{ftp.url}/a.fa")
    assert source_of(f"{ftp.url}/a.fa").stamp == source.stamp
    (tmp_path / "a.fa").write_bytes(TEXT.lower())
    assert source_of(f"{ftp.url}/a.fa").stamp != source.stamp
    with pytest.raises(InputError, match="changed while"):
        content_of(source)


@pytest.mark.parametrize("places", [1, 4])
def test_thirty_files_take_one_listing_and_few_logins(ftp, tmp_path, places):
    def look_and_read(source):
        source.form()
        return content_of(source)

    ftp.max_cons_per_ip = places
    files = {f"{n:02}.fa.gz": gzip.compress(fasta([dna(500, n)]).encode()) for n in range(29)}
    files["large.fa"] = TEXT * 3000  # Still on its way when the look at it ends.
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(look_and_read, gather_sources(ftp.url))) == list(files.values())
    assert (ftp.commands["NLST"], ftp.commands["LIST"]) == (1, 0)
    assert ftp.commands["PASS"] <= 8


def test_a_full_server_is_waited_for_beyond_the_usual_tries(ftp, tmp_path, monkeypatch):
    def pause(_):
        ftp.max_cons = 100 if next(pauses) > 10 else 1

    (tmp_path / "a.fa").write_bytes(TEXT)
    ftp.max_cons, pauses = 1, itertools.count()
    monkeypatch.setattr(retries, "sleep", pause)
    assert content_of(source_of(f"{ftp.url}/a.fa")) == TEXT
    assert next(pauses) > 10


def test_refusals_are_explained_without_the_password(ftp, tmp_path):
    (tmp_path / "a.fa").write_bytes(TEXT)
    assert content_of(source_of(ftp.url.replace("//", "//me:p%40ss@") + "/a.fa")) == TEXT
    with pytest.raises(InputError, match=r"b\.fa: there is no such file"):
        source_of(f"{ftp.url}/b.fa")
    with pytest.raises(InputError, match="the login was refused") as raised:
        source_of(ftp.url.replace("//", "//me:hunter2@") + "/a.fa")
    assert "hunter2" not in str(raised.value)


def test_an_index_of_links_is_read(ftp, tmp_path):
    change(real := open_store(tmp_path / "real"), [1, 2, 3])
    for entry in real.list():
        (link := tmp_path / "links" / entry.path).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(real.file(entry.path))
    store = open_store(f"{ftp.url}/links")
    assert numbers_in(store) == [1, 2, 3]
    assert store.read_if_present("absent") is None


def test_a_path_is_percent_decoded_and_a_listed_name_is_not(ftp, tmp_path):
    (tmp_path / "my reads").mkdir()
    names = ["100%.fa", "a b.fa", "a%20b.fa", "é.fa"]
    for name in names:
        (tmp_path / "my reads" / name).write_text(f">{name}\nACGT\n")
    listed = gather_sources(f"{ftp.url}/my%20reads")
    given = [source_of(f"{ftp.url}/my%20reads/{quote(name)}") for name in names]
    for sources in (listed, given):
        assert [source.file_name for source in sources] == names
        assert [content_of(source).decode() for source in sources] == [f">{name}\nACGT\n" for name in names]


def test_a_server_holds_scratch_but_not_an_index(ftp, tmp_path):
    store = open_store(ftp.url.replace("//", "//me:p%40ss@") + "/my%20scratch")
    objects = {f"deep/er/{number}%20": b"%d" % number for number in range(12)}
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(store.write, objects, objects.values()))
    assert {entry.path: store.read(entry.path) for entry in store.list()} == objects
    assert (tmp_path / "my scratch" / "deep/er/3%20").read_bytes() == b"3"
    store.delete([*objects, "absent"])
    assert store.list() == store.list("absent") == []
    with pytest.raises(StoreError, match="conditional writes"):
        change(store, [1])
