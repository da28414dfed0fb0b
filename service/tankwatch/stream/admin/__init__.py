"""What the commands for operators do to a deployment."""
