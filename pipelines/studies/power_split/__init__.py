"""Supercapacitors, batteries and fuel cells sharing a series of deficits and surpluses."""
