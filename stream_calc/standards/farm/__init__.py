"""What a farm's owner asks: the energy that was lost, and which turbine has changed against its neighbours."""
