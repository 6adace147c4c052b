"""What all estimators share: fitting safely, updates, jobs, locks and pickles."""
