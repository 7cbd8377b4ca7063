"""The mathematics, on NumPy and SciPy: no Prefect, SQL, files, clock or global random state."""
