"""The units that a file states or implies."""
