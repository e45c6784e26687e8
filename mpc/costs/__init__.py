"""What a site pays, and what else steers its plans, one term to a class. `base` says how."""
