"""Drivers, which turn an instruction into one kind of hardware's own settings."""
