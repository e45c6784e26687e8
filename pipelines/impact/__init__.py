"""What each forecast is worth: altered forecasts, and bills compared with their intervals."""
