"""An INAR(1) count whose survival rate drifts with long memory."""
