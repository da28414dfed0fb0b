"""The nights: what a tank loses while nothing is sold."""
