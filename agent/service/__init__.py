"""The HTTP shell around a node."""

import sys

# httpx would import its own command line, and rich and pygments with it: 5 MB in every agent. It does without.
sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
