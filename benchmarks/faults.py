"""Plays seeded fault schedules on the in-memory network and counts the failures.

python -m benchmarks.faults [--count 2000] [--first 0]
"""

import argparse

from benchmarks.schedules import play

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed; with --count 1, replays that one")
    args, failed = parser.parse_args(), 0
    for seed in range(args.first, args.first + args.count):
        try:
            play(seed)
        except AssertionError as error:
            failed += 1
            print(f"seed {seed}: {str(error)[:500]}", flush=True)
    print(f"{failed} of {args.count} schedules failed")
    raise SystemExit(bool(failed))
