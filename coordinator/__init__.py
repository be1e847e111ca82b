"""Tools that stand outside the computation and can all be switched off."""
