from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from bokeh.server.util import check_allowlist, create_hosts_allowlist

from browsing import Server
from kalmanac import KalmanacError
from kalmanac_app.server import addresses_and_port


def test_the_loopback_server_answers_only_to_its_own_names():
    def status(host):
        request = Request(running.address, headers={"Host": host})
        try:
            with build_opener(ProxyHandler({})).open(request) as reply:
                return reply.status
        except HTTPError as error:
            with error:
                return error.code

    with Server.kalmanac() as running:
        names = ["localhost", "127.0.0.1:80", "rebound.example", "localhost.example"]
        assert list(map(status, names)) == [200, 200, 403, 403]


@pytest.mark.parametrize(
    ("host", "port", "origin", "listens"),
    [
        ("lab", 5010, "lab:5010", 5010),
        ("Lab.example:8080", None, "lab.example:8080", 8080),
        ("http://10.0.0.5:80/", 5010, "10.0.0.5:80", 5010),
    ],
)
def test_a_host_may_have_a_port_of_its_own(host, port, origin, listens):
    addresses, found = addresses_and_port([host], port, lambda wanted: wanted)
    assert (addresses[0], found) == (origin, listens)
    assert check_allowlist(origin, create_hosts_allowlist(addresses, found))


@pytest.mark.parametrize("host", ["::1", "lab:99999", "lab/path", ""])
def test_a_host_that_is_no_name_is_refused(host):
    with pytest.raises(KalmanacError, match="--host cannot be"):
        addresses_and_port([host], None, lambda wanted: wanted)
