import httpx
import pytest

from iso_service.grid import Grid
from tests.support.dashboards import TWO_BUSES, StagedIso


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    # The buses are listed out of order, as a case file may have them.
    grid = Grid(**TWO_BUSES | {"buses": (2, 1), "load_mw": (1, 0)})
    with StagedIso(tmp_path_factory.mktemp("iso"), grid) as iso:
        iso.clear([50, 150]).miss(1).clear([250])
        with httpx.Client(base_url=iso.url, trust_env=False, timeout=60) as client:
            yield client


def test_a_series_has_a_value_for_every_interval_and_null_where_none_cleared(http):
    whole = http.get("/dashboard/series?first=0&count=5").json()
    assert whole["lmp"] == [20, 50, None, 5010, None]
    assert whole["load_mw"] == [50, 150, None, 250, None]
    assert whole["shed_mw"] == [0, 0, None, 50, None]
    assert whole["homes"] == [7, 7, None, 7, None]
    assert http.get("/dashboard/series?first=1&count=3&bus=2").json()["lmp"] == [80, None, 10_000]
    assert http.get("/dashboard/series?first=1&count=1&bus=1").json()["load_mw"] == [0]


def test_a_snapshot_follows_the_grids_order(http):
    snapshot = http.get("/dashboard/snapshot?interval=1").json()
    assert snapshot["lmp"] == [80, 20]
    assert snapshot["generation_mw"] == [100, 50]
    assert (snapshot["flow_mw"], snapshot["line_price"], snapshot["congested"]) == ([100], [60], [True])
    assert http.get("/dashboard/snapshot?interval=0").json()["congested"] == [False]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("series?first=0&count=10000", 200),
        ("series?first=0&count=10001", 422),
        ("series?first=0&count=0", 422),
        ("series?first=-1&count=1", 422),
        (f"series?first={10**30}&count=1", 422),
        ("series?first=0&count=1&bus=3", 422),
        (f"series?first=0&count=1&bus={10**30}", 422),
        ("series?first=0&count=1&bus=two", 422),
        ("series", 422),
        ("snapshot?interval=2", 404),
        ("snapshot?interval=4", 404),
        (f"snapshot?interval={10**30}", 422),
        ("static/%2e%2e/pages.py", 404),
    ],
)
def test_parameters_are_bounded(http, path, status):
    assert http.get(f"/dashboard/{path}").status_code == status


def test_the_dashboards_routes_are_not_in_the_public_api(http):
    paths = http.get("/openapi.json").json()["paths"]
    assert "/v1/lmp" in paths
    assert [path for path in paths if path in ("/", "/docs") or "dashboard" in path] == []


@pytest.mark.parametrize("path", ["/", "/docs", "/dashboard/static/main.js", "/v1/grid", "/nowhere"])
def test_every_answer_confines_the_browser_to_this_origin(http, path):
    headers = http.get(path).headers
    assert headers["content-security-policy"].startswith("default-src 'self';")
    assert "unsafe" not in headers["content-security-policy"]
    assert headers["x-content-type-options"] == "nosniff"


def test_files_are_compressed_and_not_sent_twice(http):
    first = http.get("/dashboard/static/main.js")
    assert first.headers["content-encoding"] == "gzip"
    assert http.get(first.url, headers={"If-None-Match": first.headers["etag"]}).status_code == 304
