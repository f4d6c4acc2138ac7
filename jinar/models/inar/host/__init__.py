"""What INAR does faster than a general process, or exactly, on whole panels."""
