"""A tank's chart, meters and tickets, fitted together."""
