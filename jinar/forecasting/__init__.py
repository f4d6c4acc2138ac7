"""Predictive distributions: forecasts, one-step checks, missing values and backtests."""
