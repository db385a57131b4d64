"""The paper's results and figures, recomputed."""
