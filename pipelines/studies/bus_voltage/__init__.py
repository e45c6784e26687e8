"""How fast a DC bus recovers from an imbalance, with and without an observer."""
