"""Readers, cleaning, calendar, sun and windows: from files to what a forecaster sees."""
