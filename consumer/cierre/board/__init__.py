"""What a worker serves over HTTP: health, metrics and the web board."""
