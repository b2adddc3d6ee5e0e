"""A two-bus scenario that runs in a moment: a plant at bus 1, and all homes and load at bus 2."""

CASE = """function mpc = town
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1.06 0.94; 2 1 100 0 0 0 1 1 0 1 1 1.06 0.94];
mpc.gen = [{plants}];
mpc.gencost = [{costs}];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
"""

SCENARIO = """
days = 12
report_bus = 2
clients = 0
grid = {case = "town.m", load_factor = 1.0}
shocks = {demand.days = [4, 11], supply.days = [6]}
learning = {min_step = 0, surprise_carry = 0, first_regular = [40, 90]}

[homes.store]
count = 20
load_kw = 100
battery = {capacity_kwh = 2000, max_charge_kw = 700, max_discharge_kw = 700, efficiency = 0.98}
"""


def small_town(folder, plants=((1000, 10, 0.5),)):
    """Each plant is (MW, first price, slope). By default the price is 10 + 0.5 × MW."""
    rows = {
        "plants": "; ".join(f"1 0 0 0 0 1 100 1 {mw} 0" for mw, _, _ in plants),
        "costs": "; ".join(f"2 0 0 3 {slope / 2} {price} 0" for _, price, slope in plants),
    }
    (folder / "town.m").write_text(CASE.format(**rows))
    (folder / "town.toml").write_text(SCENARIO)
    return folder / "town.toml"
