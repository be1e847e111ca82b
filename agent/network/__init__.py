"""The parts of a node: frames, links, membership and network-wide sums. No I/O and no clock."""
