"""Load plans from their TOML files."""

from ingest.plans.loading import load_plan, load_plans, load_turbine_plans, named_files, plan_paths

__all__ = ["load_plan", "load_plans", "load_turbine_plans", "named_files", "plan_paths"]
