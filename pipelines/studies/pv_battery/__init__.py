"""PV and a battery that spare the grid their peaks (Nair's thesis, section 6.2)."""
