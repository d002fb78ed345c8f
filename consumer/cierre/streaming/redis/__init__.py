"""What a worker keeps in Redis, and the connection that writes it."""
