"""Make a problem smaller or better scaled, in steps that each keep the way back."""
