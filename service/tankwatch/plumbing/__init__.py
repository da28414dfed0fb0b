"""Which of a site's tanks share fuel, and their intervals summed."""
