"""How near the effect model comes to the true effects, beside other learners."""
