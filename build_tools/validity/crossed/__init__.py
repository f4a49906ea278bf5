"""The crossed study: each run draws its own design, so it meets combinations that nobody chose."""
