"""What a site and its tanks remember, and how it is stored and opened."""
