"""The pages and the report's templates."""
