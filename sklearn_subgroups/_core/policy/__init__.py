"""Whom to treat, with which arm, at what cost, and in place of which baseline."""
