"""One module for each schema, named by its four-digit revision."""
