"""Simulations of each guarantee, and of power. The tests run the same cells with fewer runs."""
