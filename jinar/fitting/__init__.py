"""The one fitting path, from a checked panel to arrays of estimates."""
