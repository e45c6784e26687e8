"""Compiled dynamic programming, for a battery whose charge alone links one step to the next."""
