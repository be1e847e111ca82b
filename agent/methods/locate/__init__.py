"""Locating targets from sensors' readings."""
