"""Models of power from the weather alone, whose forecasts the estimators then correct."""
