"""Recorded ranges in, fixes out."""
