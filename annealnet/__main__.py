"""`python -m annealnet` is the `annealnet` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the present folder first on the path, where a user's own agent.py would be taken for ours.
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() != Path(__file__).resolve().parents[1]:
        del sys.path[0]
    from coordinator.cli import main

    main()
