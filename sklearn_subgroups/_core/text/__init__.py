"""Results and messages in words. Nothing here computes a figure."""
