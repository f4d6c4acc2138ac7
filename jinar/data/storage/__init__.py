"""What jinar keeps on disk: saved fits, and the results of a panel that is streamed."""
