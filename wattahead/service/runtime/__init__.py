"""The sites in memory, their forecasts and plans, and the scheduler that keeps them current."""
