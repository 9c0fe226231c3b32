"""What the releases did, and whether something still does all of it."""

import json
import math
from pathlib import Path

RELEASES = ("15cb58b", "3a2ed6d")


def path_of(release, name):
    return Path(__file__).with_name(release) / f"{name}.json"


def recorded(name):
    """A table as each release that has it recorded it."""
    paths = {release: path_of(release, name) for release in RELEASES}
    return {release: json.loads(path.read_text()) for release, path in paths.items() if path.exists()}


def losses(then, now, where=""):
    """A sentence for each part of `then` that `now` lacks. A dictionary may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        gone = [f"{where}/{key} is gone" for key in then if key not in now]
        return gone + [
            one for key in then if key in now for one in losses(then[key], now[key], f"{where}/{key}")
        ]
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return [one for i, old in enumerate(then) for one in losses(old, now[i], f"{where}/{i}")]
    if isinstance(then, float) and isinstance(now, float):
        same = math.isclose(then, now, rel_tol=1e-9, abs_tol=1e-12)
    else:
        same = type(then) is type(now) and then == now
    return [] if same else [f"{where} was {then!r:.300} and is {now!r:.300}"]
