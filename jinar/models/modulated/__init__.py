"""An INAR count behind a switch with long memory."""
