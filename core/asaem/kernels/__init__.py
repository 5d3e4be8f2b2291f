"""Compiled numerical code. It knows arrays, and nothing of tables, specs or searches."""
