"""The two density estimators, and what their fitted states share."""
