"""An island with a battery, a supercapacitor and hydrogen (Nair's thesis, 6.3)."""
