"""Any damaged object is named by `verify`, and gives other commands the right answer or a clear error."""

import random
import re
from contextlib import contextmanager

import pytest

import obikmer
from tests.faults.scene import copy, objects
from tests.support import dumped, spectra_of

DAMAGES = ["deleted", "truncated", "flipped"]


@contextmanager
def damaged(file, damage, rng):
    """Damage a file in place, where maps of it see the change."""
    data = file.read_bytes()
    place = rng.randrange(len(data))
    if damage == "deleted":
        file.unlink()
    else:
        with file.open("r+b") as stream:
            stream.seek(place)
            if damage == "truncated":
                stream.truncate()
            else:
                stream.write(bytes([data[place] ^ 1 << rng.randrange(8)]))
    yield
    file.parent.mkdir(parents=True, exist_ok=True)  # A commit deletes the log that it replaces.
    file.write_bytes(data)


def assert_right_or_named(path, expected, command, *arguments):
    try:
        answer = command(*arguments)
    except obikmer.DamagedIndexError as error:
        answer = expected if path in str(error) else error
    assert answer == expected, path


@pytest.mark.parametrize("damage", DAMAGES)
def test_every_object_is_named_and_no_reader_is_misled(scene, tmp_path, damage):
    url, rng = scene.prepare("add", tmp_path / "index"), random.Random(damage)
    table = scene.before("add").table
    readings = [
        lambda: dumped(obikmer.open(url)),
        lambda: obikmer.open(url).lookup(sorted(table)).values.tolist(),
        lambda: obikmer.open(url).query(scene.files["c"], workers=1).values.tolist(),
        lambda: spectra_of(obikmer.open(url)),
    ]
    answers = [reading() for reading in readings]
    assert answers[0] == table
    for path in sorted(objects(url)):
        with damaged(url / path, damage, rng):
            with pytest.raises(obikmer.DamagedIndexError, match=re.escape(path)):
                obikmer.open(url).verify(workers=1)
            for reading, answer in zip(readings, answers, strict=True):
                assert_right_or_named(path, answer, reading)


@pytest.mark.usefixtures("client")
def test_distance_and_add_are_not_misled(scene, tmp_path):
    def distance(url):
        return obikmer.open(url).distance().values.tolist()

    def added(url):
        return dumped(obikmer.open(url).add(scene.files["c"]))

    source, rng = scene.folder / "ab", random.Random(2)
    distances, table = distance(source), scene.after("add").table
    for number, path in enumerate(sorted(path for path in objects(source) if path.endswith("c.0"))):
        copy(source, url := tmp_path / str(number))
        with damaged(url / path, DAMAGES[number % 3], rng):
            assert_right_or_named(path, distances, distance, url)
            assert_right_or_named(path, table, added, url)


def test_workers_that_have_read_an_index_notice_later_damage(scene, tmp_path, process_cluster):
    url = scene.prepare("add", tmp_path / "index")

    def query():
        return obikmer.open(url).query(scene.files["a"], scheduler=process_cluster.address).values.tolist()

    for _ in range(4):
        query()
    for file in (file for file in url.glob("*/**/c.0") if file.parent.name != "spectra"):
        with file.open("r+b") as stream:
            stream.write(b"\xff" * 8)
    with pytest.raises(obikmer.DamagedIndexError, match="checksum"):
        query()
