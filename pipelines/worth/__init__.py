"""What `impact` is made of: altered forecasts, and bills compared with their intervals."""
