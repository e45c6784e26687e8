"""Physical models: storage, cells and their ageing, power limits, and droop."""
