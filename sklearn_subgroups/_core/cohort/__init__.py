"""Arms that were not randomised: the chance of treatment, the overlap and the balance."""
