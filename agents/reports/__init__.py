"""Turn the results of benchmarks and sweeps into tables, plots and HTML reports."""
