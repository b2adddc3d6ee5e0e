"""What every route can reach, and the checks on who is asking."""

from typing import Annotated, NoReturn

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from iso_service.api.link import Operator, Site
from iso_service.store import Reader


class Context:
    def __init__(self, site: Site, market: Operator) -> None:
        self.site, self.market = site, market
        self.reader = Reader(site.database)
        self.identity = self.reader.identity()
        self.calendar = self.identity.calendar
        self.buses = frozenset(site.grid.buses)

    def times(self, interval: int) -> dict[str, object]:
        """An interval's start and end, in the market's zone."""
        return {
            "interval_start": self.calendar.local(interval),
            "interval_end": self.calendar.local(interval + 1),
        }


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


_bearer = HTTPBearer(auto_error=False, description="The operator's token, or a home's broker password.")


async def _token(credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str:
    if credentials is None:
        raise HTTPException(401, "this needs `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
    return credentials.credentials


Here = Annotated[Context, Depends(_context)]
Token = Annotated[str, Depends(_token)]


def refuse(parameter: str, cause: str, place: str = "query") -> NoReturn:
    """Answer 422, in the same form as any other bad parameter."""
    raise RequestValidationError([{"type": "value_error", "loc": (place, parameter), "msg": cause}])
