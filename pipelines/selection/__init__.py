"""How models and `auto` are chosen, challenged and put to use."""
