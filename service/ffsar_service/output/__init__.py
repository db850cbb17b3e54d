"""What users keep: netCDF files of records, and plots."""
