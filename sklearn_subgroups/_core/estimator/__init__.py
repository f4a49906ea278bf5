"""What makes our methods scikit-learn estimators: the base class, parameters and pipelines."""
