"""How far forecasts err: quantiles, their calibration, and error paths for the controllers."""
