"""How good the one-step forecasts have been."""
