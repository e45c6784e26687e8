"""How `auto` is chosen by bill, how settings are tuned, and what is put to use."""
