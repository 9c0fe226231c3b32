"""Record the pinned values. Only a release may do so, never the code under test:

git worktree add ../release 3a2ed6d
PYTHONPATH=../release python -P tests/release/record.py 3a2ed6d
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import obikmer


def main():
    root = Path(__file__).resolve().parents[2]
    if Path(obikmer.__file__).resolve().is_relative_to(root) or len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.path.insert(0, str(root))  # For `tests`: the release is already imported.
    from tests.release import command_answers, pin, python_answers, second_answers, study, surface, terminal

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        study.make()
        tables = {
            "commands": surface.commands(terminal.run),
            "python_names": surface.python_names(),
            "command_answers": {name: ask() for name, ask in command_answers.QUESTIONS.items()},
            "python_answers": {name: ask() for name, ask in python_answers.QUESTIONS.items()},
            "second_answers": {name: ask() for name, ask in second_answers.QUESTIONS.items()},
        }
    for name, table in tables.items():
        entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        pin.path_of(sys.argv[1], name).write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    main()
