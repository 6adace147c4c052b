"""The distribution of one column given others, for the chain and the imputer."""
