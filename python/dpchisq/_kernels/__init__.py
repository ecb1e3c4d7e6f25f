"""Wrappers that validate their arguments and call the compiled core."""
