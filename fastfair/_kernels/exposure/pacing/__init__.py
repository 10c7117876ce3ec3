"""A Pacer's work for each request: `price`, then the engine, then `accept`."""
