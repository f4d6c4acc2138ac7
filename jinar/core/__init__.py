"""What every model shares: `Process`, its likelihood, its draws and its fit. Pure JAX."""
