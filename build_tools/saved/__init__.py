"""Small saved models of every kind, with their answers, for every later release to open."""
