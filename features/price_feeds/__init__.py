"""Electricity prices from markets and suppliers: one module for each source, behind one cache."""
