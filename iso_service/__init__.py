"""The market operator: grid, dispatch, market, store and REST API."""
