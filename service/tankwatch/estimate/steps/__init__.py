"""The steps: what goes within hours."""
