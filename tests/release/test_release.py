"""Nothing that the release offered may go or answer differently. Additions are allowed."""

import contextlib
import hashlib
from pathlib import Path

import pytest

from tests.release import command_answers, python_answers, study, surface, terminal
from tests.release.pin import losses, recorded


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("release")
    with contextlib.chdir(path):
        study.make()
    return path


def test_commands_and_options():
    assert losses(recorded("commands"), surface.commands(terminal.run)) == []


def test_python_names_and_parameters():
    assert losses(recorded("python_names"), surface.python_names()) == []


@pytest.mark.parametrize("question", recorded("command_answers"))
def test_command_answers(question, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert losses(recorded("command_answers")[question], command_answers.QUESTIONS[question]()) == []


@pytest.mark.parametrize("question", recorded("python_answers"))
def test_python_answers(question, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert losses(recorded("python_answers")[question], python_answers.QUESTIONS[question]()) == []


def test_the_frozen_indexes_are_those_of_the_release():
    archive = Path(__file__).parents[1] / "format" / "version-1.tar.xz"
    expected = "a7200e5ac53966cee798d92ff1bf29707482fa7b2868ceafadd7bd467ec58651"
    assert hashlib.sha256(archive.read_bytes()).hexdigest() == expected


@pytest.mark.parametrize(
    "now", [{}, {"a": [1]}, {"a": [1, 0.6]}, {"a": [True, 0.5]}, {"a": [1, 0.5, 2]}, None]
)
def test_a_loss_is_noticed(now):
    then = {"a": [1, 0.5]}
    assert losses(then, now)
    assert not losses(then, then | {"b": 2})
