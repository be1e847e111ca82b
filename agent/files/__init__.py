"""Reading files as people save them: text in any usual encoding, YAML and JSON documents, and CSV tables."""
