"""Solvers of a `Problem`. Which one runs changes the speed, and never the objective."""
