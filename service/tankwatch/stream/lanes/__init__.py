"""One partition of the three input topics, from takeover to checkpoint."""
