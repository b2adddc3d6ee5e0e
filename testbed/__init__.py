"""Puts the services together: scenarios, fleet, simulation, studies and the command line."""
