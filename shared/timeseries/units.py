"""Find the unit in a column's name: power, energy, or a price per energy."""

import re
from typing import Literal, NamedTuple

Kind = Literal["price", "load"]


class Unit(NamedTuple):
    """A normalised unit, and the factor that takes the file's numbers to it."""

    name: str
    scale: float = 1.0


KILO = {"kW": 1.0, "MW": 1000.0, "kWh": 1.0, "MWh": 1000.0}
_AMOUNTS = {name.lower(): Unit(name) for name in KILO} | {
    "w": Unit("kW", 1e-3),
    "watts": Unit("kW", 1e-3),
    "wh": Unit("kWh", 1e-3),
    "gw": Unit("MW", 1e3),
    "gwh": Unit("MWh", 1e3),
}
_HUNDREDTHS = {"p": "p", "pence": "p"} | dict.fromkeys(["c", "¢", "ct", "cent", "cents", "öre", "øre"], "c")
_CODES = "usd eur gbp aud cad nzd chf sek nok dkk pln czk huf ron jpy inr brl mxn zar sgd cny krw"
_MONEY = {code: code.upper() for code in _CODES.split()} | _HUNDREDTHS
_MONEY |= {"$": "USD", "€": "EUR", "euro": "EUR", "£": "GBP"}
_PRICE_WORDS = re.compile(r"price|preis|prix|precio|tariff|lmp|rrp", re.IGNORECASE)


def find_unit(name: str) -> Unit | None:
    """The unit in `USAGE (kWh)`, `load_kw`, `Price [EUR/MWh]` or `usd_per_mwh`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[MG]W|K[Ww])|(?<=[a-z]{2})(?=kW)", " ", name)
    tokens = [token for token in re.findall(r"[^\W\d_]+|[$€£¢/]", spaced.lower()) if token != "per"]
    # In `Load (kW) W` the lone letter is more likely a label than watts.
    places = [place for place, token in enumerate(tokens) if token in _AMOUNTS]
    if not places:
        return None
    place = max(places, key=lambda place: (tokens[place] != "w", place))
    amount = _AMOUNTS[tokens[place]]
    before = [token for token in tokens[:place] if token != "/"]
    is_price = bool(_PRICE_WORDS.search(name))
    if not amount.name.endswith("h"):
        return None if is_price else amount
    # A lone `c` or `p` is money only before a slash or in a price's name: `phase_c_kwh` is energy.
    divided = tokens[place - 1 : place] == ["/"] or bool(re.search(r"(?<![a-z])per(?![a-z])", name.lower()))
    if before and before[-1] in _MONEY and (len(before[-1]) > 1 or divided or is_price):
        return Unit(f"{_MONEY[before[-1]]}/{amount.name}", 1 / amount.scale)
    if is_price:
        money = next((_MONEY[token] for token in tokens if token in _MONEY), "currency")
        return Unit(f"{money}/{amount.name}", 1 / amount.scale)
    return amount


def kind_of(name: str, unit: Unit | None) -> Kind | None:
    if unit:
        return "load" if unit.name in KILO else "price"
    return "price" if _PRICE_WORDS.search(name) else None


def per_mwh(unit: str) -> Unit:
    """How a price converts to whole currency per MWh. Cents do not say of which currency."""
    money, _, energy = unit.partition("/")
    scale = 1000 / KILO[energy]
    if money in _HUNDREDTHS:
        return Unit("GBP/MWh" if money == "p" else "currency/MWh", scale / 100)
    return Unit(f"{money}/MWh", scale)
