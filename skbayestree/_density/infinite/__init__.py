"""The paper's infinite tree as a density: its fitted state and the summaries of its posterior."""
