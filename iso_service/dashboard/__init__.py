"""The dashboard at `/` and the API's manual at `/docs`. Neither loads anything from another host."""

from iso_service.dashboard.pages import mount as mount
