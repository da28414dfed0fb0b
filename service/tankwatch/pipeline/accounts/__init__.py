"""A tank's months, and the entries that amend them."""
