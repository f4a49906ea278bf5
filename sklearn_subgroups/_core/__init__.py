"""What the estimators share. Nothing here imports from the rest of the package."""
