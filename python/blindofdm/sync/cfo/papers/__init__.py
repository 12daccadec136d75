"""The offset estimators of the papers."""
