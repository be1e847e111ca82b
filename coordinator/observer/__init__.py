"""The observer pulls from agents, which do not know that it exists, records what they did, and serves it."""
