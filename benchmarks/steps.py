"""Run a command line of obikmer, and print the CPU seconds of its steps as JSON on standard error."""

import json
import os
import sys
import time

from obikmer.steps import profiling


def main() -> None:
    from obikmer.cli import app

    start_up = time.process_time()
    with profiling() as seconds:
        status = app.run()
    times = os.times()
    steps = {"start-up": start_up, **seconds}
    steps["imports and the rest"] = times.user + times.system - sum(steps.values())
    print(json.dumps({"steps": steps, "system": times.system}), file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
