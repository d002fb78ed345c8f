"""INTRA, the BMV's market data feed: from captures, and live."""
