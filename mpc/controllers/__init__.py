"""Controllers turn an outlook and a state into an instruction. `registry` gives them names."""
