"""Assets, tariffs, the plant simulator and controllers. Forecasts arrive as plain arrays."""
