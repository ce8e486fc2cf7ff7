"""Predicted against metered against billed."""
