"""The threshold model: its fit, its residuals, and what is computed from them for any genes."""
