"""Nothing that a release offered may go or answer differently. Additions are allowed."""

import contextlib
import hashlib
from pathlib import Path

import pytest

from tests.release import command_answers, python_answers, second_answers, study, surface, terminal
from tests.release.pin import losses, recorded


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("release")
    with contextlib.chdir(path):
        study.make()
    return path


def check(name, now):
    for release, then in recorded(name).items():
        assert losses(then, now, release) == []


def test_commands_and_options():
    check("commands", surface.commands(terminal.run))


def test_python_names_and_parameters():
    check("python_names", surface.python_names())


MODULES = {
    "command_answers": command_answers,
    "python_answers": python_answers,
    "second_answers": second_answers,
}
PINNED = {table: recorded(table) for table in MODULES}


@pytest.mark.parametrize(
    ("table", "question"),
    list({(table, one): None for table in PINNED for answers in PINNED[table].values() for one in answers}),
)
def test_answers(table, question, folder, monkeypatch):
    monkeypatch.chdir(folder)
    now = MODULES[table].QUESTIONS[question]()
    for release, answers in PINNED[table].items():
        assert losses(answers[question], now, release) == []


@pytest.mark.parametrize(
    ("version", "expected"),
    [
        (1, "a7200e5ac53966cee798d92ff1bf29707482fa7b2868ceafadd7bd467ec58651"),
        (2, "b9cba5315a72ac187df0cb1eb6e68db8cc1cd5800cc605c2a2e43e16e9059c38"),
    ],
)
def test_the_frozen_indexes_are_those_of_the_releases(version, expected):
    archive = Path(__file__).parents[1] / "format" / f"version-{version}.tar.xz"
    assert hashlib.sha256(archive.read_bytes()).hexdigest() == expected


@pytest.mark.parametrize(
    "now", [{}, {"a": [1]}, {"a": [1, 0.6]}, {"a": [True, 0.5]}, {"a": [1, 0.5, 2]}, None]
)
def test_a_loss_is_noticed(now):
    then = {"a": [1, 0.5]}
    assert losses(then, now)
    assert not losses(then, then | {"b": 2})
