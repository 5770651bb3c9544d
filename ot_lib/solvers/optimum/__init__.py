"""The methods behind ``solve``, which find the optimum itself."""
