"""Recorded readings in, fixes out."""
