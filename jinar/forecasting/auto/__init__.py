"""The forecasts of `fit_auto`: a few candidates, pooled by how they fared on rolling origins."""
