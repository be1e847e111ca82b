"""All that one sensor needs. Nothing here imports `coordinator`."""
