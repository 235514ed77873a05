"""Ready chains."""
