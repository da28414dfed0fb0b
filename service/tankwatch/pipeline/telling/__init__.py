"""What subscribers and reports are told."""
