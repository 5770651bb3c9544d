"""What every run needs besides its method: a tolerance, a bracket, a log and a result."""
