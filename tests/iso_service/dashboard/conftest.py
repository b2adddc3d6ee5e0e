from tests.support.dashboards import chromium, stage

__all__ = ["chromium", "stage"]
