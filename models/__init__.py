"""Forecasters, their training loop and their error bounds."""
