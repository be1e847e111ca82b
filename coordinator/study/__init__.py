"""Many seeded trials of one topology, scored against its truth."""
